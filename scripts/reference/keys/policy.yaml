- in: [policy]
  keys:
    $schema:
      meaning: The path of the JSON Schema, for your editor. The gate ignores it
      default: None
    version:
      meaning: The version of the policy format
      default: "`1`"
    chains:
      meaning: The [chains](chains.md), each with its own mechanisms, filters and rules. The first chain that matches handles a request. A request that matches none gets 403
      default: None
    mode:
      meaning: In [report mode](report-mode.md), a request that a rule, a missing rule or chain, CSRF or a filter would refuse is logged and goes on. A chain's own `mode` overrides this one
      default: "`enforce`"
    ignore:
      meaning: "Requests that bypass all chains: no filters run, no credentials are read and no headers are added. The firewall still runs"
      default: None
    mechanisms:
      meaning: The [authentication mechanisms](mechanisms.md), by name. A mechanism runs only in chains that list it under `authenticate`
      default: None
    directories:
      meaning: "The [user directories](directories.md#directories) in which mechanisms check passwords, by name"
      default: None
    filters:
      meaning: "The [filters](filters.md), by name. A filter runs only in chains that list it under `filters`"
      default: None
    lists:
      meaning: "[Lists of paths or addresses](lists.md) that are reloaded while the gate runs, by name. A matcher refers to one with `list`"
      default: None
    session:
      meaning: "How long a browser's [session](session.md) lasts, and which cookie or header carries its id"
      default: The defaults of its keys
    pages:
      meaning: The look and the language of the [built-in pages](pages.md)
      default: The defaults of its keys
    store:
      meaning: The [store](store.md) that holds sessions, signing keys, users and counters
      default: "`memory` in the library, `sqlite` in the commands"
    roleHierarchy:
      meaning: Maps each role to the roles that it includes, which are added to `principal.roles`
      default: None
    paths:
      meaning: "How your router compares paths. A request must pass under every [reading of its path](paths.md#readings) that these settings leave possible"
      default: Any router is assumed
    firewall:
      meaning: "Exceptions to [the firewall](paths.md#the-firewall), which otherwise refuses ambiguous paths"
      default: None
    basePath:
      meaning: "The [prefix that a proxy strips](browsers.md#the-public-address) from the path before the gate. Redirects and links get it. Patterns match the path without it"
      default: None
    trustedProxies:
      meaning: "The addresses or CIDR ranges of [proxies](trusted-proxies.md) whose `X-Forwarded-*` and `Forwarded` headers are believed"
      default: None
    gateway:
      meaning: The listeners and upstreams of [`gatechain serve`](gateway.md)
      default: The defaults of its keys
    checks:
      meaning: "Overrides the severity of the findings of [`gatechain check`](findings.md#findings-of-check), by code"
      default: The defaults of its keys
    tests:
      meaning: "[Example requests and their expected outcomes](tests.md), which `gatechain test` runs"
      default: None
    invariants:
      meaning: Access requirements that `gatechain test` proves for all matching requests
      default: None

- in: [matcher]
  keys:
    path:
      meaning: "A [pattern](matchers.md#patterns) that the whole decoded path must match"
      default: Any path
    regex:
      meaning: An RE2 regular expression that the whole decoded path must match
      default: Any path
    method:
      meaning: The HTTP method. `GET` also covers `HEAD`
      default: Any method
    host:
      meaning: The host name without its port. It may have `*` wildcards
      default: Any host
    port:
      meaning: The local port on which the request arrived
      default: Any port
    header:
      meaning: Maps header names to the required value, which may have `*` wildcards, or to `true` for present or `false` for absent
      default: None
    query:
      meaning: Maps query parameters to the required value, which may have `*` wildcards, or to `true` for present or `false` for absent
      default: None
    accept:
      meaning: The one media type that the client [prefers](matchers.md#accept) in its `Accept` header. A wildcard prefers none, so use this key to open a request, not to guard it
      default: Any type
    ip:
      meaning: An address or CIDR range that must contain the client's address
      default: Any address
    list:
      meaning: The name of a list under `lists`. One of its entries must match
      default: None
    except:
      meaning: Requests to exclude from this matcher
      default: None
    test:
      meaning: A synchronous function of the request, which returns whether the request matches
      default: None

- in: [paths]
  keys:
    case:
      meaning: Whether your router distinguishes `/a` from `/A`
      default: Both are checked
    trailingSlash:
      meaning: Whether your router distinguishes `/a` from `/a/`
      default: Both are checked

- in: [firewall]
  keys:
    match:
      meaning: The requests to which this exception applies
      default: Every path
    allow:
      meaning: The path features that the firewall lets through for these requests

- in: [chains]
  keys:
    name:
      meaning: The chain's name in logs, events and `explain`
      default: "`chains[0]`, `chains[1]` and so on"
    mode:
      meaning: In [report mode](report-mode.md), a request that this chain would refuse is logged and goes on
      default: The policy's `mode`
    match:
      meaning: The requests that this chain handles, unless an earlier chain matches them
      default: Every request
    authenticate:
      meaning: Names of mechanisms, which are tried in order until one accepts the caller
      default: None
    filters:
      meaning: Names of filters, which run in this order within their phase
      default: None
    rules:
      meaning: The access rules. The first rule that matches decides. A request that matches none gets 403
    cors:
      meaning: "[CORS](chains.md#cors) settings: which other origins may call this chain from a browser"
      default: None
    csrf:
      meaning: "Settings of the [CSRF check](chains.md#csrf), which compares the request's origin, or `false` to turn it off"
      default: "`true`"
    headers:
      meaning: "Overrides the [security headers](chains.md#security-headers) of responses: maps a name to a value, or to `false` to leave that header out. `false` leaves all out"
      default: "`true`"
    requireHttps:
      meaning: Redirects plain HTTP requests to HTTPS with status 308
      default: "`false`"
    errors:
      meaning: "[Custom responses for refusals](refusals.md#your-own-responses), by refusal code, status or `default`; or a function that returns one"
      default: Problem JSON, or HTML for a browser

- in: [chains.rules]
  keys:
    match:
      meaning: The requests that this rule decides, unless an earlier rule matches them
      default: Every request
    access:
      meaning: "[Who is admitted](access.md): a word such as `permitAll` or `authenticated`, a mapping such as `{ role: ADMIN }`, or a function"
    credentials:
      meaning: "How a [bad credential](chains.md#credentials) is treated where anonymous callers are admitted: `optional` makes the caller anonymous, `strict` answers 401, and `skip` reads no credentials at all"
      default: "`optional`"

- in: [access]
  keys:
    role:
      meaning: The caller must have this role
      default: None
    anyRole:
      meaning: The caller must have at least one of these roles
      default: None
    authority:
      meaning: The caller must have this authority
      default: None
    anyAuthority:
      meaning: The caller must have at least one of these authorities
      default: None
    scope:
      meaning: The caller must have this scope
      default: None
    anyScope:
      meaning: The caller must have at least one of these scopes
      default: None
    via:
      meaning: The caller must have been authenticated by one of these mechanisms
      default: None
    factors:
      meaning: With `2`, the caller must have logged in with [two factors](factors.md). `1` is any login
      default: None
    loggedInWithin:
      meaning: The caller must have [logged in](factors.md) no longer ago than this
      default: None
    ip:
      meaning: The client's address must be in one of these CIDR ranges
      default: None
    when:
      meaning: "A [CEL expression](access.md#expressions) over `principal`, `params` and `request`, which must give `true`"
      default: None
    all:
      meaning: All of these accesses must hold
      default: None
    any:
      meaning: At least one of these accesses must hold
      default: None
    not:
      meaning: This one access must not hold. A list is an error. A negated test of identity, such as a role, still refuses anonymous callers
      default: None

- in: [chains.cors]
  keys:
    origins:
      meaning: The origins that may call, such as `https://*.example.com`
    methods:
      meaning: The methods that these origins may use
      default: Whatever a preflight asks for
    headers:
      meaning: The request headers that these origins may send
      default: Whatever a preflight asks for
    exposeHeaders:
      meaning: The response headers that scripts of these origins may read
      default: None
    credentials:
      meaning: Lets these origins send cookies, and exempts them from the CSRF check
      default: "`false`"
    maxAge:
      meaning: How long a browser may cache the answer to a preflight. A number is in seconds
      default: Left to the browser

- in: [chains.csrf]
  keys:
    trustedOrigins:
      meaning: Other origins that may send unsafe requests, such as POST
      default: None
    token:
      meaning: Also requires a synchronizer token in unsafe requests
      default: "`false`"

- in: [chains.requireHttps]
  keys:
    only:
      meaning: Redirects only these requests
      default: Every request
    except:
      meaning: Requests that are not redirected
      default: None
    port:
      meaning: The HTTPS port to redirect to
      default: "`443`"

- in: [chains.errors]
  keys:
    status:
      meaning: The status to send, from 300 to 599
      default: The refusal's status
    headers:
      meaning: Headers to add to the response
      default: None
    contentType:
      meaning: The `Content-Type` of the response
      default: Plain text for a string `body`, JSON for any other
    body:
      meaning: "The body: text, or a value to send as JSON. In a chain's `errors` mapping, `{status}`, `{code}`, `{title}` and `{detail}` are filled in"
      default: Problem JSON, or HTML for a browser
