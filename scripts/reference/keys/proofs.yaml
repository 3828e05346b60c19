- in: [checks]
  keys:
    unreachable-rule:
      meaning: The severity of the finding that no request reaches a rule
      default: "`error`, or `warn` if its requests get the same access anyway"
    unreachable-pattern:
      meaning: The severity of the finding that no request reaches one entry of a rule's `match`
      default: "`error`, or `warn` if its requests get the same access anyway"
    unreachable-chain:
      meaning: The severity of the finding that no request reaches a chain
      default: "`error`"
    unreachable-endpoint:
      meaning: The severity of the finding that a mechanism's endpoint, such as its login, cannot be reached
      default: "`error`"
    unreachable-upstream:
      meaning: The severity of the finding that no request is sent to an upstream
      default: "`warn`"
    redirect-loop:
      meaning: The severity of the finding that a login page itself needs a login
      default: "`error`"
    no-mechanism:
      meaning: The severity of the finding that a rule needs a login which its chain cannot give
      default: "`error`"
    shallow-wildcard:
      meaning: The severity of the finding that a pattern such as `/admin/*` guards one level, while deeper paths fall to a laxer rule
      default: "`warn`"
    ignore-overlap:
      meaning: The severity of the finding that `ignore` opens part of a guarded rule
      default: "`warn`"
    suspicious-pattern:
      meaning: The severity of the finding that a pattern has a stray or invisible character, or `**` inside a segment
      default: "`warn`"
    public-provider:
      meaning: The severity of the finding that anyone with an account at a public provider, such as Google, passes a rule
      default: "`warn`"
    report-mode:
      meaning: "The severity of the finding that the policy or a chain has `mode: report`. `error` keeps such a policy from starting"
      default: "`warn`"
    unused:
      meaning: The severity of the finding that nothing lists a mechanism, directory or filter
      default: "`warn`"
    undecided:
      meaning: The severity of the finding that a question was too large for the analysis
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
      meaning: "The expected [outcome](commands.md#explain), or a mapping of several expected fields"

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
      meaning: With how many factors the caller logged in
      default: "`1`"
    loggedInAgo:
      meaning: How long ago the caller logged in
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
      meaning: "The expected [refusal code](chains.md#refusals)"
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
      meaning: The requests that the invariant is about
      default: Every request
    requires:
      meaning: The access that every caller who is admitted to these requests must have
