import { Model } from '../model/model.js';
import { Space, type Subject } from '../model/space.js';
import type { Witness } from '../solver/logic.js';
import { type Change, orUndecided, replayBoth, toChange, type Versions } from './change.js';
import { gains } from './gains.js';
import { pairMechanisms } from './identity.js';
import { credentialChanges, settingChanges } from './settings.js';
import { signature } from './signature.js';

const TOP_LEVEL = ['trustedProxies', 'gateway', 'session', 'store'] as const;
const ORDER: readonly Change['kind'][] = ['widened', 'undecided', 'narrowed', 'changed'];

/** Every way in which the newer policy treats a request or a caller differently. */
export function diff(before: Subject, after: Subject): Change[] {
  const space = new Space([before, after]);
  const { olderNames, altered, added } = pairMechanisms(before, after, space.unknowns);
  // Callers of a new mechanism have no counterpart to be compared with: the mechanism as a whole is the change.
  const versions = { older: new Model(space, before), newer: new Model(space, after, (name) => olderNames.get(name)) };
  const access = [...gains(versions, 'widened'), ...gains(versions, 'narrowed')];
  const withAll = {
    older: versions.older,
    newer: new Model(space, after, (name) => olderNames.get(name) ?? `new ${name}`),
  };
  const changes = [
    ...access,
    ...added.flatMap((name) => identityChange(withAll, name, 'is a new source of identity')),
    ...altered.flatMap((name) => identityChange(withAll, name, 'or one of its directories has other settings')),
    ...settingChanges(versions, access),
    ...credentialChanges(versions),
    ...topLevelChanges(versions),
  ];
  return ORDER.flatMap((kind) => changes.filter((change) => change.kind === kind));
}

function identityChange(versions: Versions, name: string, what: string): Change[] {
  const { newer } = versions;
  const { solver, logic, callers } = newer.space;
  const message = `The mechanism ${name} ${what}, so the policy alone cannot tell who gets in through it.`;
  return orUndecided(
    versions,
    () => `the mechanism ${name}`,
    () => {
      const via = callers.loggedIn(newer.entrances.filter((entrance) => entrance.name === name));
      const homes = newer.chains.filter(({ entrances }) => entrances.some((entrance) => entrance.name === name));
      // Best is a request that the login opens.
      let witness: Witness | undefined;
      for (const entry of homes.flatMap(({ entries }) => entries).filter(({ access }) => access !== 'permitAll')) {
        witness ??= solver.find(
          [entry.matches(newer.spelled), via, entry.admits()],
          newer.reaches(entry, newer.spelled),
        );
      }
      witness ??= solver.find([logic.or(homes.map((area) => area.handles())), via]);
      return witness ? [toChange('undecided', message, replayBoth(versions, witness))] : [];
    },
  );
}

function topLevelChanges(versions: Versions): Change[] {
  const { older, newer } = versions;
  const { unknowns, solver } = newer.space;
  const { chains, ignore, filters, firewall, directories, lists } = newer.subject.policy;
  const settingOf = ({ subject: { policy } }: Model, key: (typeof TOP_LEVEL)[number]): string =>
    signature((policy as Record<string, unknown>)[key] ?? (key === 'trustedProxies' ? [] : {}), unknowns);
  const isStored = (section: typeof lists): boolean =>
    Object.values(section ?? {}).some(({ type }) => type === 'store');
  const doubts: Partial<Record<(typeof TOP_LEVEL)[number], string | false>> = {
    trustedProxies: believesProxies(chains, ignore, filters, firewall) && "who may state a client's address or host",
    store: (isStored(directories) && 'who the users are') || (isStored(lists) && 'what the lists hold'),
  };
  return TOP_LEVEL.filter((key) => settingOf(older, key) !== settingOf(newer, key)).flatMap((key) =>
    orUndecided(
      versions,
      () => `\`${key}\``,
      () => {
        const replays = replayBoth(versions, solver.find([], [newer.passes()]) ?? new Map());
        const doubt = doubts[key];
        return [
          toChange(
            doubt ? 'undecided' : 'changed',
            `\`${key}\` changed${doubt ? `, and with it ${doubt}` : ''}.`,
            replays,
          ),
        ];
      },
    ),
  );
}

/** Whether a matcher or an access looks at the address or the host, or is a function that might. */
function believesProxies(...values: unknown[]): boolean {
  return values.some(
    (value) =>
      typeof value === 'function' ||
      (typeof value === 'object' &&
        value !== null &&
        ('ip' in value ||
          'when' in value ||
          'list' in value ||
          'module' in value ||
          'host' in value ||
          Object.values(value).some((inner) => believesProxies(inner)))),
  );
}
