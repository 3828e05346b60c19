import type { Claims } from '../../policy/claim-path.js';
import { KeyParseError, MissingKeyError, oneOrManyNonEmpty, text, withCheck } from '../../policy/schema/builders.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';

// Entra serves all organisations with one key set. Its issuer is a template, and each token names its own tenant.

export const TENANT_PLACEHOLDER = '{tenantid}';
const ANY_TENANT = '*';
/** The tenant of all personal Microsoft accounts. */
const CONSUMER_TENANT = '9188040d-6c67-4c5b-b112-36a304b66dad';
/** The issuers at which `oidc` takes the tokens of all tenants, or of all personal accounts. */
const SHARED_ISSUER = /^https:\/\/login\.microsoftonline\.com\/(common|organizations|consumers)(\/|$)/i;
const TENANT_ID = /^[\w-]{1,64}$/;

/** The `tenants` policy key. */
export const tenants = oneOrManyNonEmpty(
  withCheck(text, (id) => {
    if (id !== ANY_TENANT && (!TENANT_ID.test(id) || /^(common|organizations|consumers)$/i.test(id)))
      throw new ParseError(`"${id}" is not a tenant's id.`, 'Give the GUID that its tokens have in tid, not its name.');
  }),
).optional();

export interface TenantConfig {
  readonly issuer?: OneOrMany<string> | undefined;
  readonly tenants?: OneOrMany<string> | undefined;
}

export function hasIssuerTemplate({ issuer }: TenantConfig): boolean {
  return toArray(issuer).some((one) => one.includes(TENANT_PLACEHOLDER));
}

/** Without `provider`, missing `tenants` is only a warning of `check`, since the first release starts such a policy. */
export function checkTenants(config: TenantConfig & { readonly provider?: string | undefined }): void {
  const [isTemplate, ids] = [hasIssuerTemplate(config), config.tenants];
  if (isTemplate && ids === undefined && config.provider !== undefined)
    throw new MissingKeyError('tenants', 'List the ids of the tenants whose users may come in, or write "*" for all.');
  if (!isTemplate && ids !== undefined)
    throw new KeyParseError(
      'tenants',
      `\`tenants\` needs an issuer with ${TENANT_PLACEHOLDER}.`,
      `Write issuer: "https://login.microsoftonline.com/${TENANT_PLACEHOLDER}/v2.0", or remove the key.`,
    );
}

/** The URL at which the metadata of an issuer, which may be a template, is found. */
export function discoveryBaseOf(issuer: string): string {
  return issuer.replace(TENANT_PLACEHOLDER, 'common');
}

/** The reason to reject a token whose `iss` the policy does not accept. With a template, `iss` and `tid` must agree. */
export function issuerMismatch({ iss, tid }: Claims, config: TenantConfig): string | undefined {
  const issuers = toArray(config.issuer);
  if (config.tenants === undefined && issuers.includes(iss as string)) return undefined;
  const tenant = typeof tid === 'string' && TENANT_ID.test(tid) ? tid : undefined;
  const expected = issuers.map((issuer) => issuer.replace(TENANT_PLACEHOLDER, tenant ?? TENANT_PLACEHOLDER));
  if (!expected.includes(iss as string))
    return `its issuer is ${JSON.stringify(iss)?.slice(0, 200) ?? 'missing'}, not "${expected.join('" or "')}"`;
  if (tenant === undefined) return 'it has no tid claim that names its tenant';
  const isListed = toArray(config.tenants).some((id) => id === ANY_TENANT || id.toLowerCase() === tenant.toLowerCase());
  return isListed ? undefined : `its tenant is ${tenant}, which \`tenants\` does not list`;
}

/** Whether anyone can get a token, by creating a tenant or a personal account. */
export function admitsAnyTenant(issuer: unknown, ids: unknown): boolean {
  return [...toArray(issuer), ...toArray(ids)].some(
    (value) =>
      value === ANY_TENANT ||
      SHARED_ISSUER.test(String(value)) ||
      String(value).toLowerCase().includes(CONSUMER_TENANT),
  );
}
