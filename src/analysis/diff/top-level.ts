import { compareSettings } from '../keys/settings.js';
import type { Model } from '../model/model.js';
import type { CompiledPolicy } from '../model/space.js';
import { type Change, orUndecided, replayBoth, toChange, type Versions } from './change.js';
import type { Usage } from './usage.js';

/** They say nothing about requests. */
const NOT_COMPARED: ReadonlySet<string> = new Set(['$schema', 'version', 'checks', 'tests', 'invariants']);

const EMPTY: Readonly<Record<string, unknown>> = { trustedProxies: [], gateway: {}, session: {} };

function hasType(section: CompiledPolicy['policy']['lists'], wanted: string): boolean {
  return Object.values(section ?? {}).some(({ type }) => type === wanted);
}

/** What an unknown setting decides, or false where this policy does not depend on it. */
function doubtAbout(name: string, { policy }: CompiledPolicy, usage: Usage): string | false {
  const seenByRules = 'which headers its rules see';
  if (name === 'trustedProxies') {
    const isBelieved =
      usage.mayTest('ip', 'host', 'secure') || usage.mayTestHeader((header) => header.includes('forwarded'));
    return isBelieved && "who may state a client's address or host";
  }
  if (/^store(\.(type|path|url|sentinel|cluster|prefix|ca))?$/.test(name))
    return (
      (hasType(policy.directories, 'store') && 'who the users are') ||
      (hasType(policy.lists, 'store') && 'what the lists hold')
    );
  if (name === 'gateway.listen') return usage.mayTest('port') && 'the port that its rules see';
  if (name === 'gateway.tls.clientCa') return hasType(policy.mechanisms, 'x509') && 'which certificates get through';
  if (name === 'session.cookie.name') return usage.mayTestHeader((header) => header === 'cookie') && seenByRules;
  if (name === 'session.header') return usage.mayTestHeader(() => true) && seenByRules;
  return 'perhaps who gets in';
}

/** The settings outside chains and parts, one change for each top-level key. */
export function topLevelChanges(versions: Versions, usage: () => Usage): Change[] {
  const { older, newer } = versions;
  const { settings, solver } = newer.space;
  const keys = new Set([older, newer].flatMap(({ subject }) => Object.keys(subject.policy)));
  return [...keys].flatMap((key) => {
    if (NOT_COMPARED.has(key)) return [];
    const settingsOf = ({ subject }: Model): ReturnType<typeof settings.of> =>
      settings.of({ [key]: Reflect.get(subject.policy, key) ?? EMPTY[key] }, 'policy');
    const { harmless, unknown } = compareSettings(settingsOf(older), settingsOf(newer));
    if (harmless.length + unknown.length === 0) return [];
    const doubt = unknown.map(({ name }) => doubtAbout(name, newer.subject, usage())).find(Boolean);
    const message = `\`${key}\` changed${doubt ? `, and with it ${doubt}` : ''}.`;
    return orUndecided(
      versions,
      () => `\`${key}\``,
      () => [
        toChange(
          doubt ? 'undecided' : 'changed',
          message,
          replayBoth(versions, solver.find([], [newer.passes()]) ?? new Map()),
        ),
      ],
    );
  });
}
