- in: [store.*]
  keys:
    type:
      meaning: The type of store, which determines its other keys

- in: [store.memory]
  keys:
    maxEntries:
      meaning: The maximum number of entries of each kind, such as sessions or counters. Beyond it, the entry that was written longest ago is dropped. Entries without an expiry, such as users, are never dropped, so a write fails if only those are left
      default: "`100000`"

- in: [store.sqlite]
  keys:
    path:
      meaning: The path of the database file, relative to the policy file
      default: "`.gatechain/store.db`"

- in: [store.redis]
  keys:
    url:
      meaning: "The `redis://` or `rediss://` URL of the server, where `rediss://` uses TLS. With `sentinel` or `cluster`, the URLs of one or more sentinels or nodes"
    sentinel:
      meaning: Connects through Redis Sentinel, to the master of this name
      default: None
    cluster:
      meaning: Connects to a Redis Cluster
      default: "`false`"
    username:
      meaning: The user name for the servers that hold the data. With `sentinel`, the credentials in `url` are for the sentinels only
      default: The one in `url`
    password:
      meaning: The password for the servers that hold the data. With `sentinel`, the credentials in `url` are for the sentinels only
      default: The one in `url`
    prefix:
      meaning: The prefix of every Redis key
      default: "`gatechain:`"
    ca:
      meaning: The certificate authority of the server, in PEM
      default: The authorities that Node trusts
    cert:
      meaning: The client certificate to present to the server, in PEM
      default: None
    key:
      meaning: The private key of `cert`, in PEM
      default: None
    timeout:
      meaning: How long to wait for each Redis command
      default: "`1s`"
    maxCounters:
      meaning: "How many callers get a counter of their own, for each kind of counter. Further callers [share counters](store.md#what-anonymous-callers-can-store)"
      default: "`100000`, or one for each 10 kB of the server's `maxmemory` at the start if that is fewer"
