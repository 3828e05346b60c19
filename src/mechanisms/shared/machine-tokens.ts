import type { Claims } from '../../policy/claim-path.js';

// Providers mark a machine's token each in their own way. A user may be able to choose their own name, so a test of
// `sub` or of a user name counts only in a token that shows no login of a person.

const SESSION_CLAIMS = ['sid', 'session_state', 'nonce'];
const PROFILE_CLAIMS = ['auth_time', 'name', 'preferred_username', 'email', 'upn', 'uid', 'amr', 'acr', 'tfp'];

const has = (claims: Claims, names: readonly string[]): boolean => names.some((name) => claims[name] !== undefined);
const showsNoPerson = (claims: Claims): boolean => !has(claims, SESSION_CLAIMS) && !has(claims, PROFILE_CLAIMS);

/** Each is given a token's claims and its `sub`, as text. */
const MACHINE_TESTS: Readonly<Record<string, (claims: Claims, sub: string) => boolean>> = {
  'RFC 9068 §2.2, and Cognito': ({ client_id }, sub) =>
    (typeof client_id === 'string' || typeof client_id === 'number') && String(client_id) === sub,
  // `idtyp` is optional. Without it, only an application's `sub` is its object id.
  Entra: (claims, sub) =>
    claims.idtyp === 'app' ||
    (claims.idtyp === undefined && claims.oid === sub && claims.scp === undefined && showsNoPerson(claims)),
  Auth0(claims, sub) {
    const client = claims.azp ?? claims.client_id;
    if (claims.gty === 'client-credentials') return true;
    if (client === undefined) return sub.endsWith('@clients') && showsNoPerson(claims);
    // An Action may add profile claims, such as `name`, to a machine's token.
    return sub === `${client}@clients` && !has(claims, SESSION_CLAIMS) && claims.auth_time === undefined;
  },
  // A service account is its own `azp`. The address alone would not do, since some providers call any address verified.
  Google(claims, sub) {
    const { azp, email, email_verified } = claims;
    if (typeof email !== 'string') return azp === sub && showsNoPerson(claims);
    return (azp === sub || azp === email) && email.endsWith('.gserviceaccount.com') && email_verified === true;
  },
  // The client's id was `clientId` before Keycloak 21.1, and an administrator can remove it.
  Keycloak(claims) {
    const { azp, typ, clientHost, preferred_username } = claims;
    if (typeof azp !== 'string') return false;
    const namesClient = (claims.client_id ?? claims.clientId) === azp;
    if (namesClient && clientHost !== undefined) return true;
    const isServiceAccount = preferred_username === `service-account-${azp.toLowerCase()}`;
    // An introspection names the client for a user too. A service account keeps its name when its client is renamed.
    const namesNoUser = preferred_username === undefined || String(preferred_username).startsWith('service-account-');
    return (isServiceAccount || (namesClient && typ === 'Bearer' && namesNoUser)) && !has(claims, SESSION_CLAIMS);
  },
  Okta: ({ cid, uid, jti }, sub) =>
    cid !== undefined && uid === undefined && (cid === sub || (typeof jti === 'string' && jti.startsWith('AT.'))),
  // At another provider, claims with these names may be fields of a user's profile.
  'GitHub Actions': (claims) =>
    claims.repository !== undefined && has(claims, ['run_id', 'job_workflow_ref']) && showsNoPerson(claims),
  'GitLab CI': (claims) => claims.job_id !== undefined && claims.project_path !== undefined && showsNoPerson(claims),
  Kubernetes: (claims, sub) =>
    sub.startsWith('system:serviceaccount:') && (claims['kubernetes.io'] !== undefined || showsNoPerson(claims)),
};

const TESTS = Object.values(MACHINE_TESTS);

/** Whether a token with this subject was issued to a machine, and not for a user. */
export function isMachineToken(claims: Claims, subject: string): boolean {
  return TESTS.some((test) => test(claims, subject));
}
