- in: [mechanisms.oidc, mechanisms.oauth2, mechanisms.cas, mechanisms.saml]
  keys:
    label:
      meaning: The provider's name in the link on a login page
      default: The mechanism's name
    loginPath:
      meaning: The path that starts a login by redirecting to the provider
      default: "`/login/NAME`, or `callbackPath` without a final `/callback`"
    keepFragment:
      meaning: "Whether a browser passes through a page with a short script before the provider, so that the `#fragment` of the requested URL is kept"
      default: "`true`"
    callbackPath:
      meaning: The path to which [the provider](single-sign-on.md) sends the user back. Register it at the provider
      default: "`loginPath` followed by `/callback`"
    afterLogout:
      meaning: The URL to redirect to after logout, unless the user came from a page that is open to anonymous callers
      default: "`logoutPath`, with `?loggedOut`"
    timeout:
      meaning: How long to wait for each call to the provider
      default: "`5s`"

- in: [mechanisms.oidc, mechanisms.oauth2]
  keys:
    baseUrl:
      meaning: This site's public origin, such as `https://shop.example`, from which the callback URL is made
      default: The request's origin
    clientId:
      meaning: This site's client id at the provider
    clientSecret:
      meaning: This site's client secret. Required when `clientAuth` is `basic` or `post`, except with `teamId`
      default: None
    clientAuth:
      meaning: How this site [authenticates at the provider's token endpoint](mechanisms/oidc.md#client-authentication)
      default: "`basic`, or `privateKey` if there is a `privateKey` and no `clientSecret`"
    privateKey:
      meaning: "The private key for `clientAuth: privateKey`, in PEM"
      default: None
    keyId:
      meaning: The id (`kid`) under which the provider knows `privateKey`
      default: None
    responseMode:
      meaning: How the provider sends the browser back. With `form_post`, the callback also accepts POST
      default: The provider's own, which is `query`
    loginHintParam:
      meaning: The parameter in which the provider gets the `login_hint` of the login URL
      default: "`login_hint`"
    authorizeParams:
      meaning: Extra query parameters for the authorization request
      default: None
    tokenParams:
      meaning: Extra parameters for token requests
      default: None
    tokenHeaders:
      meaning: Extra headers for token requests
      default: None
    accountPrompt:
      meaning: The `prompt` that is sent when a user asks to use another account
      default: "`login` for `oidc`"
    relay:
      meaning: "[Passes the provider's access token](mechanisms/oidc.md#relaying-the-access-token) to the application, as `Authorization: Bearer`"
      default: "`false`"

- in: [mechanisms.oidc]
  keys:
    issuer:
      meaning: The provider's issuer URL, at which its endpoints and keys are found by discovery. With a list, the first is used for discovery, and a token's `iss` may be any of them
      default: Required, unless `provider` sets it
    tenants:
      meaning: "For an `issuer` with `{tenantid}`, as [Entra's](../guides/providers/entra.md): the ids of the tenants that are accepted, or `*` for all. The ID token's `iss` and `tid` must agree"
      default: None
    authorizeUrl:
      meaning: The URL of the provider's authorization endpoint
      default: By discovery
    tokenUrl:
      meaning: The URL of the provider's token endpoint
      default: By discovery
    userInfoUrl:
      meaning: The URL of the provider's UserInfo endpoint
      default: By discovery
    jwksUrl:
      meaning: The URL of the provider's key set
      default: By discovery
    logoutUrl:
      meaning: The URL to which `logout` sends the browser
      default: By discovery
    teamId:
      meaning: The id of your team at [Apple](../guides/providers/apple.md). The client secret is then a JWT, signed with `privateKey` and `keyId`
      default: None
    scopes:
      meaning: The scopes to request. `openid` is always added
      default: "`profile` and `email`"
    userInfo:
      meaning: Whether claims are also fetched from the UserInfo endpoint. `false` reads the ID token only
      default: "`true` if the provider has that endpoint"
    accessTokenClaims:
      meaning: The names of top-level claims that are also read from the access token, which must be a JWT of the same issuer and user
      default: None
    logout:
      meaning: Also [logs the user out at the provider](mechanisms/oidc.md#logout)
      default: "`false`"
    logoutParams:
      meaning: The query parameters of a logout at the provider, in addition to `client_id`. A value may be the placeholder `{returnUrl}` or `{idToken}`
      default: '`post_logout_redirect_uri: "{returnUrl}"`'
    backChannelLogout:
      meaning: Ends sessions when the provider posts a [logout token](mechanisms/oidc.md#back-channel-logout) to the callback
      default: "`false`"

- in: [mechanisms.oidc.logout]
  keys:
    idTokenHint:
      meaning: Sends the ID token with the logout, as some providers require. The browser then sees that token
      default: "`false`, unless `logoutParams` has it"

- in: [mechanisms.oauth2]
  keys:
    authorizeUrl:
      meaning: The URL of the provider's authorization endpoint
      default: Required, unless `provider` sets it
    tokenUrl:
      meaning: The URL of the provider's token endpoint
      default: Required, unless `provider` sets it
    userInfoUrl:
      meaning: The URL at which the provider describes the user of an access token
      default: Required, unless `provider` sets it
    issuer:
      meaning: The provider's issuer. Give it if the provider sends an ID token, or to have the `iss` parameter of the callback checked
      default: The origin of `authorizeUrl`
    scopes:
      meaning: The scopes to request
      default: None
    userApi:
      meaning: With `github`, the gate also reads the user's primary email address, organisations and teams, from the paths of [GitHub's API](providers.md#github) below `userInfoUrl`
      default: "`plain`"

- in: [mechanisms.cas, mechanisms.saml]
  keys:
    baseUrl:
      meaning: This site's public origin, such as `https://shop.example`, from which the callback URL is made

- in: [mechanisms.cas]
  keys:
    url:
      meaning: The base URL of the CAS server, such as `https://login.example.edu/cas`
    version:
      meaning: The version of the CAS protocol
      default: "`3`"
    renew:
      meaning: Makes the server ask for the password, even if the user is already logged in there
      default: "`false`"
    gateway:
      meaning: Sends an anonymous visitor of a public page to the server once. A visitor who is already logged in there is logged in here without a prompt
      default: "`false`"
    logout:
      meaning: Also logs the user out at the CAS server
      default: "`false`"

- in: [mechanisms.saml]
  keys:
    entityId:
      meaning: This site's SAML entity id
      default: The URL of this site's metadata
    metadataUrl:
      meaning: The URL of the identity provider's metadata. Give this or `metadataFile`
      default: None
    metadataFile:
      meaning: The path of a file with the identity provider's metadata. Give this or `metadataUrl`
      default: None
    cert:
      meaning: This site's certificate for `key`, in PEM
      default: None
    key:
      meaning: This site's RSA private key, in PEM, which signs requests and decrypts assertions. It needs `cert`
      default: None
    clockTolerance:
      meaning: How far the provider's clock may differ from this one when an assertion's times are checked
      default: "`60s`"

- in: [mechanisms.header]
  keys:
    from:
      meaning: The header in which a trusted proxy sends the authenticated user's name
    trustedSources:
      meaning: The addresses or CIDR ranges of that proxy. They are compared with the socket's peer, never with a forwarded address
    rolesHeader:
      meaning: The header in which the proxy sends the user's roles, separated by commas
      default: None

- in: [mechanisms.x509]
  keys:
    ca:
      meaning: The certificates of the authorities that issue client certificates, in PEM
    name:
      meaning: "The part of the client certificate that becomes the caller's name: its common name, its whole subject, or its first alternative name of the given type"
      default: "`cn`"
    from:
      meaning: The header in which a proxy that ends TLS sends the client certificate. It needs `trustedSources`
      default: The TLS connection
    trustedSources:
      meaning: The addresses or CIDR ranges of the proxy that sends `from`. They are compared with the socket's peer, never with a forwarded address
      default: None

- in: [mechanisms.header, mechanisms.x509]
  keys:
    directories:
      meaning: Names of directories. If given, the user must be in one of them, and also gets the roles that the directory gives them
      default: None

- in: [mechanisms.header.from, mechanisms.x509.from]
  keys:
    header:
      meaning: The name of the header that the proxy sets
