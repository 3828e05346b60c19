import type { Claims } from '../../policy/claim-path.js';
import type { Incompleteness } from '../../policy/principal.js';
import { isRecord } from '../../util/is-record.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';

const SAML_GROUPS = 'http://schemas.microsoft.com/ws/2008/06/identity/claims/groups';
const SAML_GROUPS_LINK = 'http://schemas.microsoft.com/claims/groups.link';
const MAX_FIELDS = 32;

/** The claims that the provider has left out or cut short, and how it says so. */
function omittedClaims(claims: Claims): { names: string[]; reason: string } | undefined {
  const tooMany = 'which Entra sends in place of groups when a user has too many';
  // OpenID Connect Core §5.6.2: these claims must be fetched from elsewhere, which the gate does not do.
  const distributed = isRecord(claims._claim_names) ? Object.keys(claims._claim_names).slice(0, MAX_FIELDS) : [];
  if (distributed.length > 0)
    return { names: distributed, reason: `the provider lists ${distributed.join(', ')} in _claim_names, ${tooMany}` };
  if (claims.hasgroups !== undefined && claims.hasgroups !== false)
    return { names: ['groups'], reason: `the provider sent hasgroups, ${tooMany}` };
  if (claims[SAML_GROUPS_LINK] !== undefined)
    return { names: [SAML_GROUPS], reason: `the provider sent groups.link, ${tooMany}` };
  return undefined;
}

/** The `incomplete` of a principal, as a gate's own tokens and its `/validate` pass it on. */
function passedOn({ incomplete }: Claims): Incompleteness | undefined {
  if (!isRecord(incomplete) || !Array.isArray(incomplete.fields)) return undefined;
  return { fields: incomplete.fields.slice(0, MAX_FIELDS).map(String), reason: String(incomplete.reason) };
}

/** What is not known of an identity. `sources` has, for each list of the principal, the claims that it is read from. */
export function incompletenessOf(
  claims: Claims,
  sources: Readonly<Record<'roles' | 'authorities' | 'scopes', OneOrMany<string>>>,
): Incompleteness | undefined {
  // The answer of a `remote` service may have the provider's claims under `claims`.
  const omitted = omittedClaims(claims) ?? (isRecord(claims.claims) ? omittedClaims(claims.claims) : undefined);
  const earlier = passedOn(claims);
  if (omitted === undefined && earlier === undefined) return undefined;
  const names = [...(omitted?.names ?? []), ...(earlier?.fields ?? []).map((field) => field.replace(/^claims\./, ''))];
  // A gate's own token repeats its roles as a claim, so that claim is incomplete too.
  const claimFields = names.map((name) => `claims.${name}`);
  const isOmitted = (path: string): boolean =>
    [...names, ...claimFields].some((name) => path === name || path.startsWith(`${name}.`));
  const lists = Object.entries(sources).flatMap(([list, paths]) => (toArray(paths).some(isOmitted) ? list : []));
  const fields = [...lists, ...(earlier?.fields ?? []), ...claimFields];
  return { fields: [...new Set(fields)], reason: (omitted ?? (earlier as Incompleteness)).reason.slice(0, 500) };
}
