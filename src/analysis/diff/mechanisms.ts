import { directoriesOf, mechanismsInUse } from '../../policy/named-parts.js';
import { cached } from '../../util/memoize.js';
import { listOf } from '../describe.js';
import { compareSettings, type Setting } from '../keys/settings.js';
import type { Area } from '../model/area.js';
import { RANK } from '../model/dimensions.js';
import { replay } from '../model/examples.js';
import type { Model } from '../model/model.js';
import type { Dimension, Witness } from '../solver/logic.js';
import { lazily } from '../solver/solver.js';
import { type Change, orUndecided, replayBoth, toChange, type Versions } from './change.js';
import { identitySettings, olderPlaces } from './identity.js';
import { doubtAboutCallers, doubtAboutGrants } from './removals.js';
import type { Usage } from './usage.js';

const CANNOT_TELL = 'so the policy alone cannot tell who gets in through it';

function named(settings: readonly Setting[]): string {
  return listOf([...new Set(settings.map(({ name }) => `\`${name}\``))]);
}

/** The mechanisms that are new or have other settings. In `versions`, the newer model must know the new ones too. */
export function mechanismChanges(
  versions: Versions,
  olderNames: ReadonlyMap<string, string>,
  usage: () => Usage,
): Change[] {
  const { older, newer } = versions;
  const { space } = newer;
  const homes = new Map<string, Area[]>();
  for (const area of newer.chains) for (const { name } of area.entrances) cached(homes, name, () => []).push(area);

  return [...mechanismsInUse(newer.subject.policy)].flatMap((name) => {
    const report = (kind: Change['kind'], what: string, loses?: 'login' | 'grants'): Change[] =>
      orUndecided(
        versions,
        () => `the mechanism ${name}`,
        () => {
          const witness = requestVia(newer, name, homes.get(name));
          if (witness === undefined) return [];
          const replays = replayBoth(versions, witness);
          // The example stands for the one caller who has lost something.
          const isLost = ({ rank }: Dimension): boolean =>
            rank === RANK.caller || (loses === 'login' && rank === RANK.login);
          const lesser = new Map([...witness].filter(([dimension]) => !isLost(dimension)));
          const after = loses ? replay(newer, lesser, replays.after.sent) : replays.after;
          return [
            toChange(kind, `The mechanism ${name} ${what}.`, {
              ...replays,
              after: { ...replays.after, result: after.result },
            }),
          ];
        },
      );
    const oldName = olderNames.get(name);
    if (oldName === undefined) return report('undecided', `is a new source of identity, ${CANNOT_TELL}`);

    const places = olderPlaces(
      directoriesOf(older.subject.policy.mechanisms?.[oldName]),
      directoriesOf(newer.subject.policy.mechanisms?.[name]),
    );
    const { harmless, unknown, removed } = compareSettings(
      identitySettings(space, older.subject, oldName, (partner) => partner),
      identitySettings(space, newer.subject, name, (partner) => olderNames.get(partner) ?? `new ${partner}`, places),
    );
    if (unknown.length > 0) return report('undecided', `has a change in ${named(unknown)}, ${CANNOT_TELL}`);
    const doubt =
      doubtAboutGrants(versions, name, removed, usage) ?? doubtAboutCallers(versions, { oldName, name, places }, usage);
    if (doubt) return report('undecided', `has lost ${named(removed) || 'a disabled user'}, but ${doubt}`);
    return [
      ...(removed.length > 0
        ? report('narrowed', `has lost ${named(removed)}`, removed.every(({ isGrant }) => isGrant) ? 'grants' : 'login')
        : []),
      ...(harmless.length > 0 ? report('changed', `has a change in ${named(harmless)}`) : []),
    ];
  });
}

/** Best is a request that the login opens. A mechanism that only another one runs has no requests of its own. */
function requestVia(model: Model, name: string, homes: readonly Area[] | undefined): Witness | undefined {
  if (homes === undefined) return new Map();
  const { solver, logic, callers } = model.space;
  const via = callers.loggedIn(homes[0]?.entrances.filter((entrance) => entrance.name === name) ?? []);
  for (const entry of homes.flatMap(({ entries }) => entries).filter(({ access }) => access !== 'permitAll')) {
    const goals = [entry.matches(model.spelled), entry.area.matches(model.spelled), via, entry.admits()];
    const witness = solver.find(goals, model.reaches(entry, model.spelled));
    if (witness) return witness;
  }
  return solver.find([via], [lazily(logic.or(homes.map((area) => area.handles())))]);
}
