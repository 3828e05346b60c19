import type { Clause } from '../../match/matcher.js';
import type { Area, Surroundings } from './area.js';
import { type Code, type MechanismRef, mayRead } from './callers.js';

/** Where code is asked: after the filters of an area, if any, and with the credentials of these mechanisms read. */
export interface CodePlace {
  readonly entrances: readonly MechanismRef[];
  readonly clause?: Clause | undefined;
  readonly area?: Area | undefined;
}

/** Stands for everything in a policy that decides what this code is shown for a given request and caller. */
export function contextOf(
  { subject, space }: Surroundings,
  code: Code,
  { entrances, clause, area }: CodePlace,
): string {
  const { plan } = subject;
  const { compares } = space.unknowns;
  const pattern = clause?.pattern?.source ?? '';
  const captures = typeof code === 'object' ? code.reads.has('params') : mayRead(code, 'params', '');
  // Within one policy, an invariant that names a rule's own function means that function as the rule asks it.
  const seesHeaders = mayRead(code, 'request', 'headers') && (compares || typeof code === 'object');
  const seesCredentials = compares && (seesHeaders || mayRead(code, 'request', 'query'));
  const headers = (code === 'route' && area?.after().at(-1)?.headers) || area?.headers();
  const mechanisms = area?.chain?.mechanisms.filter(({ name }) => entrances.some((way) => way.name === name)) ?? [];
  const parts = [
    captures && /[{:]/.test(pattern) && [pattern, plan.firewall.paths.case, plan.firewall.paths.trailingSlash],
    mayRead(code, 'principal', 'roles') &&
      [...plan.implied].flatMap(([role, lower]) => [...lower].map((one) => [role, one])).sort(),
    (seesHeaders && headers?.edits()) || false,
    // The gate removes credentials from these places.
    seesCredentials &&
      [
        ...new Set(
          mechanisms.flatMap(({ credentialSources }) =>
            credentialSources.map(({ place, scheme }) => `${place} ${scheme}`),
          ),
        ),
      ].sort(),
  ];
  return String(space.unknowns.idOf(JSON.stringify(parts)));
}
