- in: [checks]
  keys:
    unreachable-rule:
      meaning: "Reports a rule that no request reaches. Earlier rules, an earlier chain or `ignore` match all of its requests first, or it lies outside its chain's `match`, or no request can match it"
      default: "`error`, or `warn` if access is the same anyway"
    unreachable-pattern:
      meaning: "Reports one entry of a rule's `match` list that no request reaches"
      default: "`error`, or `warn` if access is the same anyway"
    unreachable-chain:
      meaning: "Reports a chain whose requests all match `ignore` or an earlier chain"
      default: "`error`"
    unreachable-endpoint:
      meaning: "Reports a mechanism's endpoint, such as its login, that goes to `ignore`, to another mechanism, or to a chain that does not list the mechanism. Also reports a login page of your own that is closed"
      default: "`error`"
    unreachable-upstream:
      meaning: "Reports an upstream that gets no request. Earlier upstreams match all of its requests first, or no request can match it, or none of its requests starts with its `stripPrefix`"
      default: "`warn`"
    redirect-loop:
      meaning: "Reports that the page to which a mechanism sends anonymous callers itself needs a login"
      default: "`error`"
    no-mechanism:
      meaning: "Reports a rule that needs a login which its chain's mechanisms cannot provide, or which `credentials: skip` prevents"
      default: "`error`"
    shallow-wildcard:
      meaning: "Reports a pattern such as `/admin/*` that guards one level, while deeper paths match a laxer rule"
      default: "`warn`"
    ignore-overlap:
      meaning: "Reports an `ignore` entry that opens part of a guarded rule, other than a catch-all rule. Up to 10 rules are named for each entry"
      default: "`warn`"
    suspicious-pattern:
      meaning: "Reports a path pattern with a [stray, invisible or decomposed character](matchers.md#suspicious-patterns), or with `**` inside a segment"
      default: "`warn`"
    suspicious-value:
      meaning: Reports a key or value that was probably damaged by copying, such as one with a curly quote or a no-break space
      default: "`warn`"
    public-provider:
      meaning: "Reports a rule that asks only for a login through a provider at which anyone can get an account, such as Google. The mechanism's [`require`](mechanisms.md#who-is-accepted) narrows who is accepted"
      default: "`warn`"
    report-mode:
      meaning: "Reports that the policy or a chain is in [report mode](report-mode.md). With `error`, such a policy cannot start"
      default: "`warn`"
    unused:
      meaning: "Reports a mechanism, directory or filter that nothing lists"
      default: "`warn`"
    undecided:
      meaning: "Reports a question that was [too large for the analysis](findings.md#limits-of-the-analysis)"
      default: "`warn`"

- in: [tests]
  keys:
    name:
      meaning: The test's name in the report
      default: The request and the caller
    request:
      meaning: The request's method and URL, such as `GET /admin/users`
    headers:
      meaning: The request's headers
      default: None
    ip:
      meaning: The address from which the request comes
      default: "`0.0.0.0`"
    port:
      meaning: The local port on which the request arrives
      default: The port of the URL, of `gateway.listen`, or of the URL's scheme
    as:
      meaning: The authenticated caller to assume
      default: An anonymous caller
    expect:
      meaning: "The expected [outcome](commands.md#outcomes), or a mapping of several expected fields"

- in: [tests.as]
  keys:
    name:
      meaning: The caller's name
      default: "`(unnamed)`"
    via:
      meaning: The name of the mechanism that authenticated the caller
      default: The chain's first mechanism that can prove `factors` and `loggedInAgo`
    kind:
      meaning: Whether the caller is a user or a machine client
      default: The mechanism's `kind`, or `user`
    remembered:
      meaning: Whether the caller was logged in by remember-me
      default: "`false`"
    factors:
      meaning: The number of factors with which the caller logged in
      default: "`1`"
    loggedInAgo:
      meaning: How long ago the caller logged in, such as `5m`
      default: Not known

- in: [tests.expect]
  keys:
    outcome:
      meaning: The expected outcome, as `explain` gives it
      default: Not compared
    status:
      meaning: The expected status of the gate's response
      default: Not compared
    code:
      meaning: "The expected [refusal code](refusals.md#codes)"
      default: Not compared
    chain:
      meaning: The name of the chain that is expected to handle the request
      default: Not compared
    rule:
      meaning: The index, from 0, of the rule that is expected to decide
      default: Not compared

- in: [invariants]
  keys:
    name:
      meaning: The invariant's name in the report
      default: Made from `match` and `requires`
    match:
      meaning: The requests that the invariant covers
      default: Every request
    requires:
      meaning: The access that a caller must meet whenever one of these requests is admitted
