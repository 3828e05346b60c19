import type { Mechanism } from '../../pipeline/plan.js';
import { valueAt } from '../../policy/positions.js';
import { cached } from '../../util/memoize.js';
import { describeEntry, listOf } from '../describe.js';
import { compareSettings, fingerprint, type Settings } from '../keys/settings.js';
import type { Area, Entry } from '../model/area.js';
import { inScope } from '../model/filters.js';
import type { Model } from '../model/model.js';
import { FALSE, type Formula, TRUE } from '../solver/logic.js';
import { lazily } from '../solver/solver.js';
import {
  type Change,
  type Difference,
  orUndecided,
  replayBoth,
  replayPlainly,
  toChange,
  type Versions,
} from './change.js';
import { filterDifferences } from './filters.js';
import { areaPairsOf, pairsOf } from './pairs.js';

function nameOf({ chain, isIgnore }: Area): string {
  return chain ? `chain ${chain.name}` : isIgnore ? '`ignore`' : 'no chain';
}

function settingsAt({ subject, space }: Model, { path }: Area | Entry, mapping: 'chain' | 'rule'): Settings {
  return space.settings.of(valueAt(subject.policy, path) as Record<string, unknown>, mapping);
}

/** Requests that meet other filters or settings. That is `changed` if they get in under both policies, or else `undecided`. */
export function settingChanges(versions: Versions, accessChanges: readonly Change[]): Change[] {
  const { older, newer } = versions;
  const { solver, logic } = newer.space;
  const reported = new Set(accessChanges.map(({ before, after }) => JSON.stringify([before.chain, after.chain])));
  return areaPairsOf(older, newer).flatMap(({ from, to }) => {
    if (!to.chain && !to.isIgnore) return [];
    const route = nameOf(from) === nameOf(to) ? `In ${nameOf(to)}` : `From ${nameOf(from)} to ${nameOf(to)}`;
    const compare = (): Change[] => {
      const all = differencesOf(versions, from, to, reported.has(JSON.stringify([from.chain?.name, to.chain?.name])));
      // What was ignored was open to all.
      const doubts = from.isIgnore ? [] : all.filter(({ isDoubtful }) => isDoubtful);
      const inBoth = [lazily(from.handles()), lazily(to.handles())];
      const find = (differences: readonly Difference[], mustPass: boolean): ReturnType<typeof solver.find> =>
        solver.find(
          [
            logic.or(differences.map(({ where }) => where)),
            ...[from, to].map((area) => logic.or(area.model.modes.map((mode) => area.matches(mode)))),
          ],
          mustPass ? [...inBoth, older.passes(undefined, true), newer.passes(undefined, true)] : inBoth,
        );
      const doubtful = find(doubts, true) ?? find(doubts, false);
      const witness = doubtful ?? (from.chain || from.isIgnore ? find(all, true) : undefined);
      if (witness === undefined) return [];
      const shown = (doubtful ? doubts : all).filter(({ where }) => where.holds(witness)).map(({ what }) => what);
      const message = `${route}: ${listOf([...new Set(shown)], 8)} changed${doubtful ? ', and perhaps with it who gets in' : ''}.`;
      return [toChange(doubtful ? 'undecided' : 'changed', message, replayPlainly(versions, witness))];
    };
    return orUndecided(versions, () => route, compare);
  });
}

function differencesOf(versions: Versions, from: Area, to: Area, accessIsReported: boolean): Difference[] {
  const { older, newer } = versions;
  const { logic, requests } = newer.space;
  const ofFilters = filterDifferences(versions, from, to);
  if (!from.chain || !to.chain) {
    if (from.isIgnore && to.isIgnore) return [];
    return [
      { what: 'whether filters, credentials and headers apply', where: TRUE },
      ...ofFilters.filter(({ isDoubtful }) => isDoubtful),
    ];
  }
  const { harmless, unknown } = compareSettings(settingsAt(older, from, 'chain'), settingsAt(newer, to, 'chain'));
  const differences: Difference[] = [...harmless, ...unknown].map((setting) => ({
    what: `\`${setting.name.split('.')[0]}\``,
    where: TRUE,
    isDoubtful: setting.class === 'unknown',
  }));

  const https = (model: Model, { chain }: Area): Formula =>
    chain?.https ? inScope(model, chain.https.scope, requests.sent) : FALSE;
  const [was, is] = [https(older, from), https(newer, to)];
  const hasSamePort = from.chain.https?.port === to.chain.https?.port;
  differences.push({
    what: '`requireHttps`',
    where: logic.or(hasSamePort ? [logic.without(was, is), logic.without(is, was)] : [was, is]),
  });

  const order = ({ entrances }: Area): string => JSON.stringify(entrances.map(({ id }) => id));
  if (order(from) !== order(to)) {
    const isDoubtful = mayChangeIdentity(older, from, to);
    if (isDoubtful || !accessIsReported) differences.push({ what: '`authenticate`', where: TRUE, isDoubtful });
  }
  return [...differences, ...ofFilters];
}

/** The first mechanism that accepts decides who the caller is. So one that is no longer first may leave them to another. */
function mayChangeIdentity(older: Model, from: Area, to: Area): boolean {
  const mechanisms = from.chain?.mechanisms ?? [];
  const newPlace = ({ name }: Mechanism): number => to.entrances.findIndex(({ id }) => id === name);
  return mechanisms.some((first, index) =>
    mechanisms
      .slice(index + 1)
      .filter((second) => newPlace(second) >= 0 && (newPlace(first) < 0 || newPlace(second) < newPlace(first)))
      .some((second) => mayBothAccept(older, first, second)),
  );
}

/** Whether a caller cannot keep `first` from accepting them while `second` does. */
function mayBothAccept({ subject: { policy } }: Model, first: Mechanism, second: Mechanism): boolean {
  if (first.trustsPeer || first.credentialSources.length === 0 || second.credentialSources.length === 0) return true;
  // A session belongs to one mechanism, and a token to one issuer.
  if (first.hasSessions && second.hasSessions) return false;
  const [issuer, otherIssuer] = [first, second].map(({ name }) => {
    const config = policy.mechanisms?.[name];
    return config?.issuer ?? (config?.type === 'tokens' ? name : undefined);
  });
  if (typeof issuer === 'string' && typeof otherIssuer === 'string' && issuer !== otherIssuer) return false;
  return first.credentialSources.some((one) =>
    second.credentialSources.some(
      ({ place, scheme }) => place === one.place && (!scheme || !one.scheme || scheme === one.scheme),
    ),
  );
}

/** Requests whose rule has other settings than its matcher and its access. */
export function ruleChanges(versions: Versions): Change[] {
  const { older, newer } = versions;
  const unknowns = new Map<Entry['path'], string>();
  const unknownOf = (model: Model, entry: Entry): string =>
    cached(unknowns, entry.path, () => fingerprint(entry.rule ? settingsAt(model, entry, 'rule') : [], 'unknown'));
  const isDoubtful = (from: Entry, to: Entry): boolean => unknownOf(older, from) !== unknownOf(newer, to);
  const differ = (from: Entry, to: Entry): boolean =>
    isDoubtful(from, to) ||
    (from.rule !== undefined &&
      to.rule !== undefined &&
      from.rule.credentials !== to.rule.credentials &&
      from.area.entrances.length + to.area.entrances.length > 0);
  return Array.from(pairsOf(older, newer, differ)).flatMap(({ from, to, where }) => {
    const what = (): string => `from ${describeEntry(older.subject, from)} to ${describeEntry(newer.subject, to)}`;
    return orUndecided(versions, what, () => {
      const doubtful = isDoubtful(from, to) && where([], []);
      if (doubtful)
        return [toChange('undecided', `A setting of the rule changed, ${what()}.`, replayBoth(versions, doubtful))];
      // Where the anonymous are refused, a bad credential is refused whatever the rule says of it.
      const witness = where([older.anonymous()], [older.passes(), newer.passes()]);
      const message = `\`credentials\` was ${from.rule?.credentials} and is ${to.rule?.credentials}, ${what()}.`;
      return witness ? [toChange('changed', message, replayBoth(versions, witness))] : [];
    });
  });
}
