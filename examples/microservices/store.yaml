mechanisms:
  auth: { type: remote, url: "${AUTH_URL}/auth/validate", cache: 1s }
chains:
  - authenticate: auth
    rules:
      - { match: GET /products, access: permitAll }
      - { match: /orders, access: { role: CUSTOMER } }
