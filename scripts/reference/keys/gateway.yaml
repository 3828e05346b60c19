- in: [gateway]
  keys:
    listen:
      meaning: The `HOST:PORT` on which the gateway listens, or a list of them. A port alone listens on loopback
      default: "`127.0.0.1:8080`, or none if the policy has `forwardAuth` and neither upstreams nor endpoints to serve"
    upstreams:
      meaning: The services to which allowed requests are forwarded. The first whose `match` fits the request, with its path exactly as sent, receives it. A request that matches none gets 404
      default: None
    tls:
      meaning: The certificate and key with which the gateway serves HTTPS on every address in `listen`
      default: Plain HTTP
    forwardAuth:
      meaning: A listener that answers the [authorization requests of another proxy](forward-auth.md), such as nginx
      default: None
    identity:
      meaning: "[What the application is told](identity.md) about the caller"
      default: The `X-Auth-*` headers
    management:
      meaning: "A listener for [health probes and metrics](operations.md#health-and-metrics)"
      default: None
    logLevel:
      meaning: The lowest level that is logged
      default: "`info`"
    shutdownTimeout:
      meaning: How long a shutdown waits for open requests to finish
      default: "`10s`"
    timeout:
      meaning: How long to wait for an upstream's response headers before answering 504. The wait for a connection has the same limit, but at most 10 s
      default: "`60s`"
    idleTimeout:
      meaning: How long a response or WebSocket may be silent, or a client may stop reading, before the connection is closed
      default: "`1h`"
    uploadTimeout:
      meaning: How long a client may take to send a whole request. A slower client gets 408
      default: "`5m`"
    maxResponseHeaderBytes:
      meaning: The maximum size of the names and values of an upstream's response headers, from 1024 to 1048576. Larger headers give the client 502
      default: "`16384`"

- in: [gateway.upstreams]
  keys:
    match:
      meaning: The requests that go to this upstream, unless an earlier upstream matches them
      default: Every request
    url:
      meaning: "The upstream's scheme, host and port, or a Unix socket as `unix:/run/app.sock`. The servers of a list [receive requests in turn](gateway.md#several-servers)"
    stripPrefix:
      meaning: "A prefix such as `/orders`, which is [removed from the path](gateway.md#stripping-a-prefix) before the request is forwarded. Rules match the path with its prefix"
      default: None
    preserveHost:
      meaning: Whether the client's `Host` header is forwarded. `false` sends the upstream's own host name
      default: "`true`"
    tls:
      meaning: TLS settings for an `https` upstream
      default: None
    timeout:
      meaning: How long to wait for this upstream's response headers before answering 504
      default: "`gateway.timeout`"
    idleTimeout:
      meaning: How long a response or WebSocket of this upstream may be silent before it is closed
      default: "`gateway.idleTimeout`"
    maxResponseHeaderBytes:
      meaning: The maximum size of this upstream's response headers. Larger headers give the client 502
      default: "`gateway.maxResponseHeaderBytes`"

- in: [gateway.upstreams.tls]
  keys:
    ca:
      meaning: The certificate authority of the upstream, in PEM
      default: The authorities that Node trusts
    servername:
      meaning: The name that the upstream's certificate must have
      default: The host of `url`
    cert:
      meaning: The client certificate to present to the upstream, in PEM
      default: None
    key:
      meaning: The private key of `cert`, in PEM
      default: None

- in: [gateway.tls]
  keys:
    cert:
      meaning: The gateway's certificate, in PEM
    key:
      meaning: The private key of `cert`, in PEM
    clientCa:
      meaning: The authority that issues client certificates, in PEM. With it, the gateway asks clients for a certificate, which an [`x509` mechanism](mechanisms/x509.md) can accept
      default: None

- in: [gateway.identity]
  keys:
    headers:
      meaning: Further headers, each with the field that it holds, such as `name` or `claims.email`. `false` drops a default header. A client's copies never reach the application
      default: None
    roles:
      meaning: The roles that are sent to the application, where `*` matches any characters. Rules still see every role
      default: All
    token:
      meaning: Sends a signed JWT about the caller in `X-Auth-Assertion`. Its keys are at `/.well-known/gatechain/jwks.json`
      default: None

- in: [gateway.identity.token]
  keys:
    audience:
      meaning: The assertion's `aud`, which the application must check
    issuer:
      meaning: The assertion's `iss`
      default: "`gatechain`"
    ttl:
      meaning: How long an assertion is valid, from 10s to 1h. The gate reuses an assertion for half of this time
      default: "`5m`"
    claims:
      meaning: Further claims, each with the [field](identity.md#headers) that it holds. They replace the default `email` claim
      default: "`{ email: claims.email }`"

- in: [gateway.management]
  keys:
    listen:
      meaning: The `HOST:PORT` on which probes and metrics are served, over plain HTTP

- in: [gateway.forwardAuth]
  keys:
    listen:
      meaning: The `HOST:PORT` on which the proxy's checks are answered over plain HTTP, or a list of them. Only addresses in `trustedProxies` may send checks
    proxy:
      meaning: The proxy that sends the authorization requests
    requestHeaders:
      meaning: The names of the request headers that your `custom` filters set. A request for which a filter sets an unlisted header gets 500
      default: None
    responseHeaders:
      meaning: The names of the response headers that your `custom` filters set. A request for which a filter sets an unlisted header gets 500
      default: None
