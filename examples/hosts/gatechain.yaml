mechanisms:
  keys:
    type: apiKey
    kind: user
    keys:
      ann: { key: "${ANN_KEY}" }
chains:
  - authenticate: keys
    rules:
      - match: GET /
        access: permitAll
      - match: /admin/**
        access: { role: ADMIN }
      - access: authenticated
