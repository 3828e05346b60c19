- in: [mechanisms.form, mechanisms.oidc, mechanisms.oauth2, mechanisms.cas, mechanisms.saml]
  keys:
    logoutPath:
      meaning: The path at which a POST logs the user out
      default: "`/logout`"
    sessionPath:
      meaning: "The path at which [a script can ask](browsers.md#single-page-applications) who is logged in, until when, and where to log in"
      default: None
    title:
      meaning: The title of the built-in login page
      default: "`Log in`"
    logo:
      meaning: "An image for the built-in pages: a path that is open to anonymous callers, an `https:` URL or a `data:image` URL"
      default: None
    landing:
      meaning: "Where to redirect after a login that has no URL to return to: a URL, or a list of `{ role, url }` that may end with a URL"
      default: "`/`"

- in: [mechanisms.form.landing]
  keys:
    role:
      meaning: The role that a user must have for this entry to apply
    url:
      meaning: The URL on this site to which users with that role are redirected

- in: [mechanisms.form]
  keys:
    loginPath:
      meaning: The path that serves the login page and receives the posted form
      default: "`/login`"
    afterLogout:
      meaning: The URL to redirect to after logout, unless the user came from a page that is open to anonymous callers
      default: The login page, with `?loggedOut`
    page:
      meaning: "Replaces the built-in [login page](mechanisms/form.md#your-own-login-page): `true` if your application serves one at `loginPath`, or else the path of your page"
      default: "`false`"
    failurePage:
      meaning: The path of your own page to which a failed login is redirected
      default: The login page
    fields:
      meaning: Renames the fields of the login form
      default: The defaults of its keys
    extraFields:
      meaning: "Further fields of the login form. A [custom directory](directories.md#custom) receives their values in `fields`"
      default: None
    rememberMe:
      meaning: "Offers [remember-me](mechanisms/form.md#remember-me): a cookie that logs the user in again after the session has ended"
      default: "`false`"
    accountPath:
      meaning: The path of the [account page](account.md), where users change their password and manage their factors and sessions
      default: None
    reset:
      meaning: "Lets a user who has forgotten their password [ask for a link](account.md#reset) that sets a new one"
      default: None
    minPasswordLength:
      meaning: "The minimum length of a [new password](account.md#new-passwords), in characters, from 8 to 256. It needs `accountPath` or `reset`"
      default: "`12`"
    actAs:
      meaning: "Lets chosen users [act as another user](mechanisms/form.md#acting-as-another-user)"
      default: None
    secondFactors:
      meaning: The kinds of [second factor](factors.md) that users can set up
      default: None
    relyingParty:
      meaning: "The site to which [passkeys are bound](factors.md#the-domain-of-a-passkey)"
      default: From `session.cookie.domain`, or else the request's host
    alwaysAskFactor:
      meaning: Whether a user who has a second factor must give it at every login, and not only where a rule asks for it
      default: "`false`"
    factorKey:
      meaning: "The [key](factors.md#the-key) that encrypts TOTP secrets, of at least 32 characters. In a list of keys, the first one encrypts and all of them decrypt"
      default: "The file `.gatechain/factor.key`, which the first start creates"

- in: [mechanisms.form.relyingParty]
  keys:
    id:
      meaning: The domain for which passkeys are created. Existing passkeys stop working if it changes
    origins:
      meaning: The origins whose pages may use passkeys, on the domain in `id` or its subdomains
      default: "`https://` and the `id`"

- in: [mechanisms.form.fields]
  keys:
    username:
      meaning: The name of the field that holds the user name
      default: "`username`"
    password:
      meaning: The name of the field that holds the password
      default: "`password`"
    remember:
      meaning: The name of the remember-me checkbox
      default: "`remember`"

- in: [mechanisms.form.reset]
  keys:
    baseUrl:
      meaning: The scheme, host and port at which users reach the site. Links are built from it and `basePath`, never from a request. Plain HTTP is accepted only on loopback
    smtp:
      meaning: The mail server that sends the links. Give this, `send` or `module`
      default: None
    send:
      meaning: Your function that sends the mail with a reset link
      default: None
    module:
      meaning: The path of a module whose default export is the `send` function
      default: None
    ttl:
      meaning: How long a link works, from `1m` to `1d`
      default: "`15m`"
    perAccount:
      meaning: How many links one account is sent within `ttl`
      default: "`3`"
    perAddress:
      meaning: How many links one client address may ask for within `ttl`
      default: "`20`"
    timeout:
      meaning: How long to wait for a mail to be sent
      default: "`10s`"

- in: [mechanisms.form.reset.smtp]
  keys:
    url:
      meaning: "`smtp://HOST` for STARTTLS, by default on port 587, or `smtps://HOST` for TLS, by default on port 465"
    from:
      meaning: The sender, such as `Shop <accounts@shop.example>`
    username:
      meaning: The name with which the gate logs in to the server
      default: None
    password:
      meaning: The password for `username`
      default: None
    ca:
      meaning: The certificate authority of the server, in PEM
      default: The system's authorities
    allowPlain:
      meaning: Sends without TLS. Whoever can read the connection can then open every link
      default: "`false`"

- in: [mechanisms.form.extraFields]
  keys:
    name:
      meaning: The name of the field
    label:
      meaning: The field's label on the built-in login page
      default: Made from `name`
    required:
      meaning: Whether the field must be filled in
      default: "`true`"

- in: [mechanisms.form.rememberMe]
  keys:
    lifetime:
      meaning: How long a login is remembered
      default: "`30d`"
    grace:
      meaning: How long a remember-me cookie is still accepted after it has been replaced, for parallel requests
      default: "`10s`"

- in: [mechanisms.form.actAs]
  keys:
    access:
      meaning: The access that a user must have in order to act as someone else
    users:
      meaning: "The access that the other user must have, such as `{ not: { role: ADMIN } }`"
    path:
      meaning: The path at which a POST starts or stops acting as another user
      default: "`/act-as`"

- in: [session]
  keys:
    idle:
      meaning: A session ends after this long without a request
      default: "`30m`"
    lifetime:
      meaning: A session ends this long after the login, even if it is in use
      default: "`12h`"
    maxPerUser:
      meaning: How many sessions one user may have through one mechanism, from 1 to 1000
      default: "`1000`"
    whenFull:
      meaning: "What happens to a login beyond `maxPerUser`. `endOldest` ends the user's oldest session, and `refuse` refuses the login with `too_many_sessions`"
      default: "`endOldest`"
    cookie:
      meaning: The session cookie's name or settings, or `false` to carry the session id in `header` only
      default: "`gatechain`"
    header:
      meaning: A header that can carry the session id in place of the cookie, such as `X-Session-Id`
      default: None

- in: [session.cookie]
  keys:
    name:
      meaning: The name of the session cookie, and the prefix of the gate's other cookies. On HTTPS, `__Host-` or `__Secure-` is put before it
      default: "`gatechain`"
    domain:
      meaning: The cookies' `Domain` attribute, which shares them with subdomains
      default: None
    secure:
      meaning: Marks the cookies `Secure` even where the gate sees plain HTTP, as behind a proxy that ends TLS
      default: "`Secure` only on HTTPS"
    sameSite:
      meaning: "The cookies' `SameSite` attribute. `none` needs `secure: true`"
      default: "`lax`, or `none` with `partitioned`"
    partitioned:
      meaning: "Makes the cookies `Partitioned` and `Secure`, for an application [in another site's frame](browsers.md#in-a-frame)"
      default: "`false`"

- in: [pages]
  keys:
    stylesheet:
      meaning: CSS that is added to every page, such as `${file:brand.css}`, or the path or https URL of a stylesheet
      default: None
    logo:
      meaning: The path, https URL or `data:` URL of a picture above every page's heading. A mechanism's own `logo` overrides it
      default: None
    lang:
      meaning: The language of the texts, such as `de`
      default: "`en`"
    texts:
      meaning: "Replaces [texts](pages.md#texts), by name. They are shown as text, never as HTML"
      default: English
    frameAncestors:
      meaning: The origins that may show the login's pages [in a frame](../guides/applications/iframe.md). A login there returns to the framed page
      default: None
