# The auth service needs no code of its own: the gate serves every endpoint.
gateway:
  listen: 127.0.0.1:0
store: { type: sqlite, path: "${DATA:-.gatechain}/auth.db" }
trustedProxies: [127.0.0.1]

directories:
  people: { type: store }
mechanisms:
  tokens: { type: tokens, directories: people, register: { roles: CUSTOMER } }
chains:
  - { match: /auth/**, authenticate: tokens, rules: [] }
