- in: [filters.*]
  keys:
    type:
      meaning: "The [type of filter](filters.md#filters), which determines its other keys"
    only:
      meaning: Runs the filter only for these requests
      default: Every request
    except:
      meaning: Skips the filter for these requests
      default: None
    phase:
      meaning: Whether the filter runs `before` authentication, or `after` the rule has admitted the caller, when the principal is known
      default: "`before`, or `after` for a rate limit by `principal`"

- in: [filters.requireHeader]
  keys:
    name:
      meaning: The name of the header that a request must have
    oneOf:
      meaning: The values that the header may have
      default: Any value that is not empty

- in: [filters.requestHeaders, filters.responseHeaders]
  keys:
    set:
      meaning: Maps the names of headers to set to their values
      default: None
    remove:
      meaning: The names of headers to remove
      default: None

- in: [filters.rateLimit]
  keys:
    limit:
      meaning: How many requests one caller may make in each `window`, before the answer is 429
    window:
      meaning: The period over which requests are counted
      default: "`1m`"
    by:
      meaning: "[What identifies one caller](filters.md#ratelimit): the client's address, the principal, or the value of a header"
      default: "`address`"

- in: [filters.rateLimit.by]
  keys:
    header:
      meaning: The name of the header whose value identifies the caller. A request without it is counted by its address

- in: [filters.middleware]
  keys:
    use:
      meaning: A Connect-style middleware of `(req, res, next)`. Give this or `module`
      default: None

- in: [filters.custom]
  keys:
    run:
      meaning: "[Your function](filters.md#your-own-filters) that is called for each request, and may refuse it. Give this or `module`"
      default: None

- in: [filters.middleware, filters.custom]
  keys:
    start:
      meaning: Your function that is called once, before the filter gets its first request
      default: None
    stop:
      meaning: Your function that is called when the gate closes, or a reload removes the filter
      default: None

- in: [lists.*]
  keys:
    type:
      meaning: The [type of list](lists.md#sources), which says where its entries are loaded from
    within:
      meaning: Confines the list to these requests, whatever its entries are
      default: Every request
    refresh:
      meaning: The interval between two loads of the entries
      default: "`500ms` for `file`, `400ms` for `store`, `30s` for `http`, `5s` for `sql` and `custom`"
    maxAge:
      meaning: How long the last loaded entries stay in use while loading fails. After that, the list counts as never loaded
      default: No limit

- in: [lists.file]
  keys:
    path:
      meaning: The path of a file that holds a JSON array, or one entry on each line

- in: [lists.sql]
  keys:
    listQuery:
      meaning: The SQL query that selects the entries

- in: [lists.http]
  keys:
    url:
      meaning: The URL from which the entries are fetched
    headers:
      meaning: Headers to send with that request
      default: None
    timeout:
      meaning: How long to wait for the response
      default: "`5s`"

- in: [lists.custom]
  keys:
    load:
      meaning: Your function that returns the entries. Give this or `module`
      default: None

- in: [mechanisms.custom, directories.custom, filters.middleware, filters.custom, lists.custom]
  keys:
    module:
      meaning: The path of a module whose default export is your function, for a policy in YAML or JSON
      default: None
    timeout:
      meaning: How long to wait for each call of your function
      default: "`10s`"
