gateway:
  listen: 127.0.0.1:${PORT:-8080}
  upstreams:
    - { match: /auth/**, url: "${AUTH_URL}" }
    - { url: "${STORE_URL}" }

mechanisms:
  auth: { type: remote, url: "${AUTH_URL}/auth/validate", cache: 1s }
chains:
  - name: auth
    match: /auth/**
    rules:
      - { access: permitAll }
  - name: store
    authenticate: auth
    rules:
      - { match: GET /products, access: permitAll }
      - { access: authenticated }
