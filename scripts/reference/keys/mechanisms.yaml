- in: [mechanisms.*]
  keys:
    type:
      meaning: The [type of mechanism](mechanisms.md), which determines its other keys
    kind:
      meaning: Sets `principal.kind` for all callers of this mechanism. A `client` is a machine that acts for no user
      default: "`client` for an API key or a client's own token, otherwise `user`"

- in: [mechanisms.jwt, mechanisms.tokens, mechanisms.introspection]
  keys:
    from:
      meaning: "Where the token is read: `bearer` for `Authorization: Bearer`, or a header, cookie or query parameter. With a list, the first place that holds a token is used"
      default: "`bearer`"

- in: [mechanisms.jwt.from]
  keys:
    header:
      meaning: The name of the header that carries the credential
      default: None
    cookie:
      meaning: The name of the cookie that carries the credential
      default: None
    query:
      meaning: The name of the query parameter that carries the credential
      default: None

- in:
    [
      mechanisms.jwt,
      mechanisms.remote,
      mechanisms.introspection,
      mechanisms.oidc,
      mechanisms.oauth2,
      mechanisms.cas,
      mechanisms.saml,
    ]
  keys:
    claims:
      meaning: Which claims give the principal's name, roles, authorities and scopes
      default: The defaults of its keys

- in:
    [
      mechanisms.jwt,
      mechanisms.remote,
      mechanisms.introspection,
      mechanisms.application,
      mechanisms.oidc,
      mechanisms.oauth2,
      mechanisms.cas,
      mechanisms.saml,
    ]
  keys:
    require:
      meaning: "[Claims that a caller must have](mechanisms.md#who-is-accepted). Maps a claim's name or dotted path to the required value, or to a list of accepted values. Other callers are rejected"
      default: None

- in: [mechanisms.jwt, mechanisms.remote, mechanisms.introspection, mechanisms.oidc, mechanisms.saml]
  keys:
    twoFactorAcr:
      meaning: "The provider's `acr` values, or SAML's authentication context classes, that [stand for two factors](factors.md#tokens-and-single-sign-on). A step-up asks for them"
      default: None

- in: [mechanisms.jwt.claims]
  keys:
    name:
      meaning: The claim that holds the caller's name, given by its name or a dotted path. With a list, the first claim that is present is used
      default: "`sub`. For `remote`, `name`; for `introspection`, `sub` or `username`; for `oauth2`, `sub` or `id`; for `cas`, `user`; for `saml`, ADFS's `upn`, the `nameID` or `uid`"
    roles:
      meaning: The claims that hold the roles, by name or dotted path
      default: "`roles`. For `saml`, also ADFS's `role`"
    authorities:
      meaning: The claims that hold the authorities, by name or dotted path
      default: "`authorities`"
    scopes:
      meaning: The claims that hold the scopes, by name or dotted path
      default: "`scope` and `scp`. For `remote`, `scopes`; for `oidc` and `oauth2`, the scopes granted; for `cas` and `saml`, none"

- in: [mechanisms.basic, mechanisms.form]
  keys:
    directories:
      meaning: Names of the directories in which passwords are checked, in order

- in: [mechanisms.basic, mechanisms.form, mechanisms.tokens]
  keys:
    throttle:
      meaning: "Limits on [failed password attempts](mechanisms.md#failed-passwords), or `false` for no limit"
      default: "`true`"

- in: [mechanisms.basic.throttle]
  keys:
    perAccount:
      meaning: How many failures one account may have from one address. After that, the address gets 429 for that account. A successful login clears the count. The minimum is 5
      default: "`10`"
    perAddress:
      meaning: How many failures one address may have. After that, it gets 429 for every account. The minimum is 5
      default: "`100`"
    window:
      meaning: How long a count lasts, from its first failure. No block lasts longer
      default: "`15m`"

- in: [mechanisms.jwt, mechanisms.oidc, mechanisms.oauth2]
  keys:
    provider:
      meaning: "Sets the keys that [this provider](providers.md) needs: `entra`, `google`, `keycloak`, `auth0`, `okta`, `cognito`, `github`, `gitlab`, `apple`, `cloudflare`, `alb` or `kubernetes`. The policy's own keys override them"
      default: None
    internalUrl:
      meaning: The [address at which the gate reaches the provider](providers.md#reaching-a-provider), if it differs from the one that browsers use
      default: None
    allowPlain:
      meaning: Allows plain HTTP to the provider's addresses that the policy names. Without it, plain HTTP is allowed only on loopback
      default: "`false`"
    ca:
      meaning: The certificates, in PEM, with which the provider's TLS certificate is verified
      default: Node's own

- in: [mechanisms.jwt]
  keys:
    issuer:
      meaning: The value that a token's `iss` claim must have, or a list of accepted values. If the policy gives no keys, they are found by discovery at the first issuer
      default: Required, unless `provider` sets it or `signer` is given
    tenants:
      meaning: "For an `issuer` with `{tenantid}`, as [Entra's](../guides/providers/entra.md): the ids of the tenants that are accepted, or `*` for all. A token's `iss` and `tid` must agree"
      default: None
    audience:
      meaning: A token's `aud` claim must hold one of these values
      default: Required, except with `signer`
    audienceClaim:
      meaning: The claim in which the audience is looked for, such as `azp` or `client_id`. With a list, one of the claims must hold it
      default: "`aud`"
    signer:
      meaning: The ARN of the [AWS load balancer](../guides/providers/alb.md) whose tokens are accepted
      default: None
    jwksUrl:
      meaning: The URL of the JSON Web Key Set with which signatures are verified
      default: None
    keyUrl:
      meaning: "With `signer`: the URL of one public key in PEM, with `{kid}` in place of the key's id"
      default: None
    caFile:
      meaning: Like `ca`, but a file that is read for each fetch of the keys. The fetch then uses no proxy
      default: None
    tokenFile:
      meaning: A file with a bearer token to send when the keys are fetched. It is read each time
      default: None
    ambient:
      meaning: Whether a proxy adds the token to a browser's requests by itself, so that the CSRF check applies
      default: "`false`"
    publicKey:
      meaning: The public key or certificate with which signatures are verified, in PEM, such as `"${file:key.pem}"`. An RSA key needs at least 2048 bits
      default: None
    secret:
      meaning: The shared secret with which HMAC signatures are verified, as UTF-8 text. It needs at least 32 bytes for HS256, 48 for HS384 and 64 for HS512
      default: None
    algorithms:
      meaning: The signature algorithms that are accepted, such as `RS256`
      default: All that fit the key
    typ:
      meaning: The value that a token's `typ` header must have, such as `at+jwt`
      default: None
    clockTolerance:
      meaning: How far the issuer's clock may differ from this one when a token's times are checked
      default: "`5s`"

- in: [mechanisms.basic]
  keys:
    realm:
      meaning: The realm in the `WWW-Authenticate` challenge
      default: The mechanism's name
    prompt:
      meaning: Whether a 401 carries the Basic challenge, which makes browsers show their password dialog
      default: "`true`"

- in: [mechanisms.apiKey]
  keys:
    from:
      meaning: "Where the key is read: `bearer` for `Authorization: Bearer`, or a header, cookie or query parameter"
      default: "`{ header: X-API-Key }`"
    keys:
      meaning: Maps each caller's name to its key, and to the roles, authorities and scopes that it gets

- in: [mechanisms.apiKey.keys]
  keys:
    key:
      meaning: The API key in plain text. Give this or `sha256`
      default: None
    sha256:
      meaning: The SHA-256 digest of the API key, in hex. Give this or `key`
      default: None

- in: [mechanisms.apiKey.keys, directories.static.users, tests.as]
  keys:
    roles:
      meaning: The caller's roles
      default: None
    authorities:
      meaning: The caller's authorities
      default: None
    scopes:
      meaning: The caller's scopes
      default: None
    claims:
      meaning: Further facts about the caller, which become `principal.claims`
      default: None

- in: [mechanisms.remote, mechanisms.introspection]
  keys:
    url:
      meaning: The URL of the service that checks each token. It must use HTTPS, except on loopback
    timeout:
      meaning: How long to wait for the service's whole answer
      default: "`5s`"
    cache:
      meaning: How long an accepted token is cached, or `false` to ask the service on every request
      default: "`10s`"

- in: [mechanisms.introspection]
  keys:
    clientId:
      meaning: The client id with which the gate authenticates at the introspection endpoint
    clientSecret:
      meaning: The client secret with which the gate authenticates at the introspection endpoint
    audience:
      meaning: The answer's `aud` must hold one of these values. Without this key, a token that was issued for another service is accepted too
      default: Any audience
    requireTokenType:
      meaning: Rejects a token whose introspection answer has no `token_type` or `token_use`
      default: "`false`"

- in: [mechanisms.custom]
  keys:
    authenticate:
      meaning: "[Your function](mechanisms/custom.md#the-function) that identifies the caller from the request and the credential. Give this or `module`"
      default: None
    from:
      meaning: "Where the credential that is passed to your function is read: `bearer`, or a header, cookie or query parameter"
      default: None
    challenge:
      meaning: The `WWW-Authenticate` header of a 401
      default: '`Custom realm="NAME"`, or a Bearer challenge if `from` has `bearer`'
    ambient:
      meaning: Whether browsers send the credential automatically, so that the CSRF check applies. A cookie in `from` is always checked
      default: "`true` without `from`, otherwise `false`"

- in: [mechanisms.tokens]
  keys:
    path:
      meaning: "The path prefix of the [token endpoints](mechanisms/tokens.md#endpoints)"
      default: "`/auth`"
    issuer:
      meaning: The `iss` claim of issued tokens. If it is a URL, it must use HTTPS except on loopback, and it turns on the metadata endpoints
      default: The mechanism's name
    audience:
      meaning: The `aud` claim of issued tokens
      default: The issuer
    directories:
      meaning: Names of the directories in which passwords are checked, in order. Required unless there are `clients` or an `exchange`
      default: None
    accessTtl:
      meaning: How long an access token is valid
      default: "`15m`"
    refreshTtl:
      meaning: How long a login can be refreshed, counted from the login
      default: "`30d`"
    refreshGrace:
      meaning: How long a refresh token is still accepted after its first use, for parallel requests
      default: "`10s`"
    key:
      meaning: The [private key](mechanisms/tokens.md#signing-keys) that signs tokens, in PEM. With a list, the first key signs and all of them verify
      default: A generated key, kept in the store
    register:
      meaning: "Adds an endpoint at which people [register an account](mechanisms/tokens.md#registration)"
      default: "`false`"
    clients:
      meaning: "The [OAuth clients](mechanisms/tokens.md#clients), by client id"
      default: None
    exchange:
      meaning: "The name of another mechanism, whose credentials can be [exchanged for tokens](mechanisms/tokens.md#two-levels)"
      default: None
    link:
      meaning: "Lets a caller exchange an access token for a [one-time link](mechanisms/tokens.md#a-link-into-the-site) that starts a browser session"
      default: None

- in: [mechanisms.tokens.register]
  keys:
    roles:
      meaning: The roles that a newly registered user gets. Nothing in the request can add to them
      default: None
    minPasswordLength:
      meaning: The minimum length of a password, in characters. It can be set from 8 to 256
      default: "`12`"
    refuseCommonPasswords:
      meaning: "Refuses a password that is [easy to guess](account.md#new-passwords)"
      default: "`false`"
    perMinute:
      meaning: How many registrations one address may attempt in a minute. Further attempts get 429
      default: "`20`"
    maxUsers:
      meaning: How many users may register in all, counting those who have since been removed. Further attempts get 403
      default: "`100000`"

- in: [mechanisms.tokens.clients]
  keys:
    secretHash:
      meaning: The hash of the client's secret, from `gatechain hash-password`. Required unless the client is `public`
      default: None
    public:
      meaning: Marks a client that cannot keep a secret, such as a command-line program. It can only use the password grant
      default: "`false`"
    grants:
      meaning: The OAuth grant types that the client may use. `[]` allows none, for a client that only introspects
      default: "`client_credentials`"
    scopes:
      meaning: The scopes that the client may request. It gets all of them if its request names none
      default: None
    roles:
      meaning: The client's roles when it acts for itself
      default: None
    authorities:
      meaning: The client's authorities when it acts for itself
      default: None
    introspect:
      meaning: Lets the client introspect every access token, and not only its own
      default: "`false`"

- in: [mechanisms.tokens.link]
  keys:
    form:
      meaning: The name of the `form` mechanism whose session the link starts. That form must list all of this mechanism's directories
    ttl:
      meaning: How long a link is valid
      default: "`60s`"
