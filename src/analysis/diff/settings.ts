import type { Filter } from '../../decision/plan.js';
import { many } from '../../match/one-or-many.js';
import type { ChainConfig } from '../../policy/chain-schema.js';
import type { Area, Entry } from '../model/area.js';
import type { Model } from '../model/model.js';
import { FALSE, type Formula, TRUE } from '../solver/logic.js';
import { describeEntry, listOf } from '../words.js';
import { type Change, orUndecided, replayBoth, replayPlainly, toChange, type Versions } from './change.js';
import { areaPairsOf, pairsOf } from './pairs.js';
import { signature } from './signature.js';

/** One aspect of how an area treats requests, with the requests for which it differs between two areas. */
type Difference = readonly [what: string, where: Formula];

function nameOf({ chain }: Area): string {
  return chain ? `chain ${chain.name}` : '`ignore`';
}

/** Requests that get in under both policies, but through other filters or settings. */
export function settingChanges(versions: Versions, accessChanges: readonly Change[]): Change[] {
  const { older, newer } = versions;
  const { solver, logic } = newer.space;
  const isHandled = (area: Area): boolean => area.isIgnore || area.chain !== undefined;
  return areaPairsOf(older, newer)
    .filter(({ from, to }) => isHandled(from) && isHandled(to))
    .flatMap(({ from, to }) => {
      const route = from.chain?.name === to.chain?.name ? `In ${nameOf(to)}` : `From ${nameOf(from)} to ${nameOf(to)}`;
      return orUndecided(
        versions,
        () => route,
        () => {
          const isReported = accessChanges.some(
            ({ before, after }) => before.chain === from.chain?.name && after.chain === to.chain?.name,
          );
          const differences = differencesOf(versions, from, to, isReported);
          const shared = [from.handles(), to.handles(), logic.or(differences.map(([, where]) => where))];
          const witness = solver.find(shared, [older.passes(), newer.passes()]);
          if (witness === undefined) return [];
          const shown = differences.filter(([, where]) => where.holds(witness)).map(([what]) => what);
          return [
            toChange(
              'changed',
              `${route}: ${listOf([...new Set(shown)], 8)} changed.`,
              replayPlainly(versions, witness),
            ),
          ];
        },
      );
    });
}

function differencesOf({ older, newer }: Versions, from: Area, to: Area, accessIsReported: boolean): Difference[] {
  if (!from.chain || !to.chain)
    return from.chain || to.chain ? [['whether filters, credentials and headers apply', TRUE]] : [];
  const { unknowns, logic } = newer.space;
  const [before, after] = [configOf(older, from), configOf(newer, to)];
  const setting = (config: ChainConfig, key: 'cors' | 'csrf' | 'headers' | 'errors'): string =>
    signature(config[key] === true ? {} : (config[key] ?? {}), unknowns, key);
  const differences = (['cors', 'csrf', 'headers', 'errors'] as const)
    .filter((key) => setting(before, key) !== setting(after, key))
    .map((key): Difference => [`\`${key}\``, TRUE]);

  const https = (model: Model, { chain }: Area): Formula => (chain?.https ? model.runs(chain.https, []) : FALSE);
  const [wasHttps, isHttps] = [https(older, from), https(newer, to)];
  differences.push([
    '`requireHttps`',
    from.chain.https?.port === to.chain.https?.port ? xor(newer, wasHttps, isHttps) : logic.or([wasHttps, isHttps]),
  ]);

  const order = ({ entrances }: Area): string => JSON.stringify(entrances.map(({ id }) => id));
  if (!accessIsReported && order(from) !== order(to)) differences.push(['`authenticate`', TRUE]);
  return [...differences, ...filterDifferences(older, from, newer, to)];
}

function configOf({ subject }: Model, { path }: Area): ChainConfig {
  return many(subject.policy.chains)[path[1] as number] as ChainConfig;
}

function xor({ space: { logic } }: Model, a: Formula, b: Formula): Formula {
  return a === b ? FALSE : logic.choose(a, logic.not(b), b);
}

/** What each filter does, whatever its name, and the requests for which it runs. */
function filtersOf(model: Model, { chain }: Area): { name: string; does: string; runs: Formula }[] {
  const all: Filter[] = [...(chain?.before ?? []), ...(chain?.after ?? [])];
  return all.map((filter, index) => {
    const config = model.subject.policy.filters?.[filter.name];
    const does = signature(
      {
        ...config,
        name: filter.headers.requires?.name,
        only: undefined,
        except: undefined,
        phase: config?.phase ?? 'before',
      },
      model.space.unknowns,
    );
    return { name: filter.name, does, runs: model.runs(filter, all.slice(0, index)) };
  });
}

function filterDifferences(older: Model, from: Area, newer: Model, to: Area): Difference[] {
  const { logic } = newer.space;
  const [before, after] = [filtersOf(older, from), filtersOf(newer, to)];
  const runs = (filters: typeof before, wanted: string): Formula =>
    logic.or(filters.filter(({ does }) => does === wanted).map((filter) => filter.runs));
  const differences = [...after, ...before].map(
    ({ name, does }): Difference => [`filter ${name}`, xor(newer, runs(before, does), runs(after, does))],
  );
  const at = (filters: typeof before, wanted: string): number => filters.findIndex(({ does }) => does === wanted);
  for (const a of after) {
    for (const b of after) {
      const isSwapped =
        at(after, a.does) < at(after, b.does) && at(before, b.does) >= 0 && at(before, b.does) < at(before, a.does);
      if (isSwapped) differences.push(['the order of filters', logic.and([a.runs, b.runs])]);
    }
  }
  return differences;
}

/** Requests whose rule treats a credential differently. */
export function credentialChanges(versions: Versions): Change[] {
  const { older, newer } = versions;
  const differ = ({ rule: before, area: from }: Entry, { rule: after, area: to }: Entry): boolean =>
    before !== undefined &&
    after !== undefined &&
    before.credentials !== after.credentials &&
    from.entrances.length + to.entrances.length > 0;
  return Array.from(pairsOf(older, newer, differ)).flatMap(({ from, to, where }) => {
    const what = (): string => `from ${describeEntry(older.subject, from)} to ${describeEntry(newer.subject, to)}`;
    return orUndecided(versions, what, () => {
      // Where the anonymous are refused, a bad credential is refused whatever the rule says of it.
      const witness = where([older.anonymous()], [older.passes(), newer.passes()]);
      const message = `\`credentials\` was ${from.rule?.credentials} and is ${to.rule?.credentials}, ${what()}.`;
      return witness ? [toChange('changed', message, replayBoth(versions, witness))] : [];
    });
  });
}
