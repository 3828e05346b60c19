type Keys = Readonly<Record<string, unknown>>;

/** For each type of mechanism with which a provider works, the ordinary keys that it sets. */
export type ProviderRow = Partial<Record<'jwt' | 'oidc' | 'oauth2', Keys>>;

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

/**
 * The values of the `provider` key. In a text, `<name>` stands for one of the variables in `provider.ts`, such as the
 * mechanism's own `issuer`. docs/reference/providers.md and the guides that it links to give the reasons.
 */
export const PROVIDERS = {
  entra: {
    jwt: { claims: { roles: ['roles', 'groups'] } },
    // The user info endpoint, which is Graph's, adds nothing to the ID token.
    oidc: {
      label: 'Microsoft',
      accountPrompt: 'select_account',
      clientAuth: 'post',
      userInfo: false,
      claims: { roles: ['roles', 'groups'] },
    },
  },
  google: {
    jwt: { issuer: ['https://accounts.google.com', 'accounts.google.com'] },
    oidc: {
      label: 'Google',
      accountPrompt: 'select_account',
      issuer: ['https://accounts.google.com', 'accounts.google.com'],
      clientAuth: 'post',
      userInfo: false,
    },
  },
  keycloak: {
    jwt: { claims: { roles: ['realm_access.roles', 'resource_access.<audience>.roles'] } },
    oidc: {
      label: 'Keycloak',
      accessTokenClaims: ['realm_access', 'resource_access'],
      claims: { roles: ['realm_access.roles', 'resource_access.<clientId>.roles'] },
    },
  },
  auth0: {
    jwt: { claims: { authorities: 'permissions' } },
    oidc: { label: 'Auth0' },
  },
  okta: {
    jwt: { claims: { roles: 'groups' } },
    oidc: {
      label: 'Okta',
      scopes: ['profile', 'email', 'groups'],
      logoutParams: { post_logout_redirect_uri: '{returnUrl}', id_token_hint: '{idToken}' },
      claims: { roles: 'groups' },
    },
  },
  cognito: {
    jwt: { audienceClaim: ['client_id', 'aud'], require: { token_use: 'access' }, claims: { roles: 'cognito:groups' } },
    oidc: { label: 'Cognito', logoutParams: { logout_uri: '{returnUrl}' }, claims: { roles: 'cognito:groups' } },
  },
  github: {
    jwt: { issuer: 'https://token.actions.githubusercontent.com', kind: 'client' },
    oauth2: {
      label: 'GitHub',
      accountPrompt: 'select_account',
      authorizeUrl: 'https://github.com/login/oauth/authorize',
      tokenUrl: 'https://github.com/login/oauth/access_token',
      userInfoUrl: 'https://api.github.com/user',
      userApi: 'github',
      clientAuth: 'post',
      scopes: ['read:org', 'user:email'],
      loginHintParam: 'login',
      claims: { roles: 'groups' },
    },
  },
  gitlab: {
    jwt: { issuer: 'https://gitlab.com' },
    // The ID token has only `groups_direct`. The inherited groups are in the user info.
    oidc: { label: 'GitLab', issuer: 'https://gitlab.com', userInfo: true, claims: { roles: 'groups' } },
  },
  apple: {
    jwt: { issuer: 'https://appleid.apple.com' },
    // The scope `name` is left out: Apple gives the name only in a field that it does not sign.
    oidc: {
      label: 'Apple',
      issuer: 'https://appleid.apple.com',
      clientAuth: 'post',
      scopes: ['email'],
      responseMode: 'form_post',
    },
  },
  cloudflare: {
    jwt: {
      from: { header: 'Cf-Access-Jwt-Assertion' },
      ambient: true,
      jwksUrl: '<issuer>/cdn-cgi/access/certs',
      claims: { name: ['sub', 'common_name'] },
    },
  },
  alb: {
    jwt: { from: { header: 'X-Amzn-Oidc-Data' }, ambient: true, keyUrl: '<albKeys>/{kid}' },
  },
  kubernetes: {
    jwt: {
      issuer: 'https://kubernetes.default.svc.cluster.local',
      jwksUrl: 'https://kubernetes.default.svc/openid/v1/jwks',
      caFile: `${SERVICE_ACCOUNT}/ca.crt`,
      tokenFile: `${SERVICE_ACCOUNT}/token`,
      kind: 'client',
    },
  },
} as const satisfies Record<string, ProviderRow>;

export type ProviderName = keyof typeof PROVIDERS;

/** For a key of the policy, the keys of a row that it makes pointless, and that are then left out. */
export const REPLACED_KEYS: Readonly<Record<string, readonly string[]>> = {
  publicKey: ['jwksUrl', 'keyUrl', 'caFile', 'tokenFile'],
  secret: ['jwksUrl', 'keyUrl', 'caFile', 'tokenFile'],
  ca: ['caFile'],
  privateKey: ['clientAuth'],
};

/** The hosts of the providers at which anyone in the world can get an account or a token. */
export const PUBLIC_HOSTS: ReadonlySet<string> = new Set([
  'accounts.google.com',
  'appleid.apple.com',
  'github.com',
  'token.actions.githubusercontent.com',
  'gitlab.com',
]);
