import { cgiHeaderName } from '../../http/headers.js';
import type { Filter, Mechanism } from '../../pipeline/plan.js';
import { valueAsWritten } from '../../policy/positions.js';
import { toArray } from '../../util/one-or-many.js';
import { fingerprint } from '../keys/settings.js';
import type { ChainModel } from '../model/chain-model.js';
import { contextOf } from '../model/code-context.js';
import type { PlacedFilter } from '../model/filters.js';
import type { PolicyModel } from '../model/policy-model.js';
import type { Formula } from '../solver/logic.js';
import type { Difference, PolicyVersions } from './change.js';

interface ComparedFilter {
  readonly name: string;
  /** Equal for two filters that do the same, whatever their names. */
  readonly does: string;
  /** Equal for two filters that have the same effect on access. */
  readonly decides: string;
  readonly runs: Formula;
  /** Whether someone may get in once it no longer runs. */
  readonly mayGuard: boolean;
  /** Whether someone may get in because it runs: by a credential that it sets, or an answer that it gives. */
  readonly mayAdmit: boolean;
}

/** Whether the header can decide whom the mechanism accepts. */
function mayRead(model: PolicyModel, { name, credentialSources, trustsPeer }: Mechanism, header: string): boolean {
  if (trustsPeer || model.compiled.policy.mechanisms?.[name]?.type === 'custom' || header === 'authorization')
    return true;
  return credentialSources.some(({ place }) =>
    place.startsWith('cookie ') ? header === 'cookie' : cgiHeaderName(place.replace('header ', '')) === header,
  );
}

function filtersOf(model: PolicyModel, chainModel: ChainModel): ComparedFilter[] {
  const { policy } = model.compiled;
  // A `requireHeader` whose value comes from a placeholder checks a shared secret.
  const secretsOf = ({ name }: Filter): readonly string[] => {
    const values = toArray(policy.filters?.[name]?.oneOf as string[] | undefined);
    return values.some((value) => valueAsWritten(policy, value).includes('${')) ? values : [];
  };
  const guards = [...chainModel.before(), ...chainModel.after()].filter(({ filter }) => secretsOf(filter).length > 0);
  const secretHeaders = new Set(guards.map(({ filter }) => cgiHeaderName(filter.headers.requires?.name ?? '')));
  const compared = ({ filter, runs, effect }: PlacedFilter, isBefore: boolean): ComparedFilter => {
    const { sets, opaque = false } = filter.headers;
    const settings = model.space.settings.ofPart(policy, 'filters', filter.name, {
      name: filter.headers.requires?.name,
    });
    const written = [...(sets?.keys() ?? [])].map(cgiHeaderName);
    const setsCredential =
      written.some((header) => secretHeaders.has(header)) ||
      (isBefore && written.some((header) => chainModel.chain?.mechanisms.some((one) => mayRead(model, one, header))));
    const secrets = secretsOf(filter);
    const asksSecret = secrets.length > 0;
    const isUnknown = opaque || [...settings.values()].some((setting) => setting.class === 'unknown');
    // Code that runs after the rule is also shown the principal.
    const shown = opaque &&
      !isBefore && [
        contextOf(model, 'route', { mechanismRefs: chainModel.mechanismRefs }),
        chainModel.mechanismRefs.filter(({ id, name }) => id !== name),
      ];
    const decides = JSON.stringify([effect, isBefore, shown, asksSecret && secrets.toSorted()]);
    return {
      name: filter.name,
      does: decides + fingerprint(settings, 'harmless'),
      decides,
      runs,
      mayGuard: isUnknown || setsCredential || asksSecret,
      mayAdmit: setsCredential || (isUnknown && isBefore),
    };
  };
  return [
    ...chainModel.before().map((one) => compared(one, true)),
    ...chainModel.after().map((one) => compared(one, false)),
  ];
}

export function filterDifferences({ older, newer }: PolicyVersions, from: ChainModel, to: ChainModel): Difference[] {
  const { logic } = newer.space;
  const [before, after] = [filtersOf(older, from), filtersOf(newer, to)];
  const runs = (filters: readonly ComparedFilter[], key: 'does' | 'decides', like: ComparedFilter): Formula =>
    logic.or(filters.filter((filter) => filter[key] === like[key]).map((filter) => filter.runs));
  const unmatched = (filter: ComparedFilter, others: readonly ComparedFilter[], mayWiden: boolean): Difference[] => {
    const what = `filter ${filter.name}`;
    const where = (key: 'does' | 'decides'): Formula => logic.without(filter.runs, runs(others, key, filter));
    return [{ what, where: where('does') }, ...(mayWiden ? [{ what, where: where('decides'), mayWiden }] : [])];
  };
  const differences = [
    ...after.flatMap((filter) => unmatched(filter, before, filter.mayAdmit)),
    ...before.flatMap((filter) => unmatched(filter, after, filter.mayGuard)),
  ];
  const oldPlace = ({ does }: ComparedFilter): number => before.findIndex((filter) => filter.does === does);
  after.forEach((first, index) => {
    for (const second of after.slice(index + 1)) {
      if (oldPlace(second) < 0 || oldPlace(second) >= oldPlace(first)) continue;
      const mayWiden = first.mayGuard && second.mayGuard && (first.mayAdmit || second.mayAdmit);
      differences.push({ what: 'the order of filters', where: logic.and([first.runs, second.runs]), mayWiden });
    }
  });
  return differences;
}
