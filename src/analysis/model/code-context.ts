import type { Clause } from '../../match/matcher.js';
import { type MechanismRef, mayRead, type OpaqueAccess } from './callers.js';
import type { ChainModel, PolicyContext } from './chain-model.js';

/** Where code is called: after the filters of a chain, if any, and with the credentials of these mechanisms read. */
export interface CodePlace {
  readonly mechanismRefs: readonly MechanismRef[];
  readonly clause?: Clause | undefined;
  readonly chainModel?: ChainModel | undefined;
}

/** A key for every setting that changes this code's inputs for a given request and caller. */
export function contextOf(
  { compiled, space }: PolicyContext,
  code: OpaqueAccess,
  { mechanismRefs, clause, chainModel }: CodePlace,
): string {
  const { plan } = compiled;
  const { compares } = space.unknowns;
  const pattern = clause?.pattern?.source ?? '';
  const captures = typeof code === 'object' ? code.variables.has('params') : mayRead(code, 'params', '');
  // Within one policy, an invariant that names a rule's own function means that function as the rule asks it.
  const seesHeaders = mayRead(code, 'request', 'headers') && (compares || typeof code === 'object');
  const seesCredentials = compares && (seesHeaders || mayRead(code, 'request', 'query'));
  const headers = (code === 'route' && chainModel?.after().at(-1)?.headers) || chainModel?.headers();
  const mechanisms =
    chainModel?.chain?.mechanisms.filter(({ name }) => mechanismRefs.some((ref) => ref.name === name)) ?? [];
  const parts = [
    captures && /[{:]/.test(pattern) && [pattern, plan.firewall.paths.case, plan.firewall.paths.trailingSlash],
    mayRead(code, 'principal', 'roles') &&
      [...plan.impliedRoles].flatMap(([role, lower]) => [...lower].map((one) => [role, one])).sort(),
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
