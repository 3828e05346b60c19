import { once } from 'node:events';
import { expect, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { parseAllDocuments } from 'yaml';
import { admin, ann, withRules } from '../support/callers.js';
import { enrollTotp, STEP_UP_RULES, withFactors } from '../support/factors.js';
import { echo } from '../support/hosts.js';
import { bearer, exchangeBytes, freePort, listen, send } from '../support/http.js';
import { startGateFor, startProxy } from '../support/proxies.js';
import { PAGE, visitorOf, withForm } from '../support/visitor.js';

// The controller needs Kubernetes and Lua. These tests run plain nginx with the directives that nginx.tmpl of ingress-nginx 1.15
// makes of the printed manifests, under the controller's default settings.

function render(manifests, port, applicationPort) {
  const [configMap, ...ingresses] = parseAllDocuments(manifests).map((document) => document.toJS());
  const locations = ingresses.flatMap(({ metadata, spec }) =>
    spec.rules[0].http.paths.map(({ path, pathType, backend: { service } }) => {
      const annotation = (name) => metadata.annotations[`nginx.ingress.kubernetes.io/${name}`];
      const buffers = `proxy_buffer_size ${annotation('proxy-buffer-size')}; proxy_buffers 4 ${annotation('proxy-buffer-size')};`;
      const location = (directives) => `location ${pathType === 'Exact' ? '=' : ''} ${path} {
        set $pass_access_scheme $scheme; ${directives} ${buffers}
        proxy_set_header Host $http_host; proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $connection_upgrade;
        proxy_set_header X-Real-IP $remote_addr; proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header Proxy "";
        proxy_set_header X-Forwarded-Host $http_host; proxy_set_header X-Forwarded-Port 80;
        proxy_set_header X-Forwarded-Proto $pass_access_scheme; proxy_set_header X-Forwarded-Scheme $pass_access_scheme;
        proxy_pass http://127.0.0.1:${service.name === 'shop' ? applicationPort : service.port.number}; }`;
      if (!annotation('auth-url')) return location('');
      expect(annotation('auth-proxy-set-headers')).toBe(`${configMap.metadata.namespace}/${configMap.metadata.name}`);
      const copied = annotation('auth-response-headers')
        .split(',')
        .map(
          (name, at) =>
            `auth_request_set $authHeader${at} $upstream_http_${name.toLowerCase().replaceAll('-', '_')}; proxy_set_header '${name}' $authHeader${at};`,
        );
      // Plain nginx lacks `set_escape_uri`, so the tests log in from paths that need no escaping.
      const signIn = annotation('auth-signin');
      return `location = /_external-auth {
          internal; proxy_pass_request_body off; ${buffers}
          proxy_set_header Content-Length ""; proxy_set_header X-Forwarded-Proto ""; proxy_set_header Host ${new URL(annotation('auth-url')).hostname};
          proxy_set_header X-Original-URL $scheme://$http_host$request_uri; proxy_set_header X-Original-Method $request_method;
          proxy_set_header X-Real-IP $remote_addr; proxy_set_header X-Forwarded-For $remote_addr;
          ${Object.entries(configMap.data)
            .map(([name, value]) => `proxy_set_header "${name}" "${value}";`)
            .join(' ')}
          set $target "${annotation('auth-url').replace('gatechain.default.svc.cluster.local', '127.0.0.1')}"; proxy_pass $target; }
        ${signIn ? `location @signin { internal; add_header Set-Cookie $auth_cookie; return 302 ${signIn}; }` : ''}
        ${location(`auth_request /_external-auth; auth_request_set $auth_cookie $upstream_http_set_cookie; add_header Set-Cookie $auth_cookie;
          ${copied.join(' ')} ${signIn ? 'set $escaped_request_uri $request_uri; error_page 401 = @signin;' : ''}`)}`;
    }),
  );
  return `events {} http { access_log off; port_in_redirect off; proxy_http_version 1.1;
    map $http_upgrade $connection_upgrade { default upgrade; '' ''; }
    server { listen 127.0.0.1:${port}; ${locations.join('\n')} } }`;
}

async function start(policy) {
  const [{ checks, print }, application] = [await startGateFor('ingress-nginx', policy), await listen(echo)];
  const site = ['--upstream', 'http://shop:80', '--host', 'shop.example'];
  const [manifests, port] = [await print('--gate', `gatechain.default:${checks}`, ...site), await freePort()];
  await startProxy('nginx', render(manifests, port, application.port), port);
  return { port, application, call: (...args) => send(port, ...args) };
}

const policy = withRules(
  [
    { match: ['GET /public/**', { host: 'open.example' }, { ip: '10.0.0.0/8' }], access: 'permitAll' },
    { match: '/admin/**', access: { role: 'ADMIN' } },
    { access: 'authenticated' },
  ],
  { requireHttps: { only: '/public/secure' } },
  { gateway: { identity: { headers: { 'Remote-User': 'name' } } } },
);

test("the application gets the gate's identity, and none of the client's", async () => {
  const { call } = await start(policy);
  const names = ['x-auth-user', 'remote-user', 'x-original-url', 'x-forwarded-uri', 'x-forwarded-prefix', 'forwarded'];
  const forged = Object.fromEntries(names.map((name) => [name, 'FORGED']));
  const member = await call('POST /admin/a?b=%20', { ...forged, ...admin });
  expect(member.json).toMatchObject({ url: '/admin/a?b=%20', user: 'root', headers: { 'remote-user': 'root' } });
  const guest = await call('GET /public/a', { ...forged, ...bearer('FORGED'), 'x-api-key': 'FORGED' });
  expect([guest.json.user, member.text + guest.text]).toEqual([null, expect.not.stringContaining('FORGED')]);
  expect((await call('GET /a')).headers['www-authenticate']).toMatch(/^Bearer realm="sso", ApiKey/);
  expect((await call('GET /admin/a', ann)).status).toBe(403);
});

test('only what the controller sets itself describes the request', async () => {
  const { call, port } = await start(policy);
  const claims = {
    'x-forwarded-uri': '/public/a',
    'x-forwarded-method': 'GET',
    'x-forwarded-host': 'open.example',
    'x-forwarded-for': '10.0.0.1',
    'x-forwarded-proto': 'https',
    'x-forwarded-ssl': 'on',
    'x-original-url': 'https://open.example/public/a',
    'x-original-method': 'GET',
    forwarded: 'for=10.0.0.1;proto=https',
  };
  for (const line of ['GET /a', 'POST /public/a', 'GET /public/secure'])
    expect((await call(line, claims)).status, line).toBe(401);
  expect((await call('GET /a', { host: 'open.example' })).status).toBe(200);
  for (const host of ['open.example?', 'open.example#', 'a@open.example'])
    expect([400, 403], host).toContain((await call('GET /a', { host })).status);
  expect((await call('GET /a/../public/a')).status).toBe(403);
  const absolute = 'GET http://admin.example/a HTTP/1.1\r\nHost: open.example\r\nConnection: close\r\n\r\n';
  expect(await exchangeBytes(port, absolute)).toMatch(/^HTTP\/1.1 403/);
});

test('a WebSocket gets a tunnel, and no other protocol does', async () => {
  const { call, port, application } = await start(policy);
  expect((await call('GET /public/a', { connection: 'upgrade', upgrade: 'h2c' })).status).toBe(403);
  new WebSocketServer({ server: application.server }).on('connection', (socket, req) =>
    socket.send(req.headers['x-auth-user']),
  );
  const socket = new WebSocket(`ws://127.0.0.1:${port}/chat`, { headers: ann });
  expect(String((await once(socket, 'message'))[0])).toBe('ann');
  socket.terminate();
});

test('a person logs in, is remembered without a new cookie, and logs out', async () => {
  const { port } = await start(withForm({ rememberMe: true }, { csrf: { token: true } }));
  const visitor = visitorOf(port, { host: 'shop.example' });
  expect((await visitor.call('GET /a', PAGE)).headers.location).toBe('http://shop.example/login?next=/a');
  const [, _csrf] = /name="_csrf" value="([^"]+)"/.exec((await visitor.call('GET /login?next=/a', PAGE)).text);
  expect((await visitor.logIn('bob', { _csrf, next: '/a', remember: 'on' })).headers.location).toBe('/a');
  const later = visitor.copy('gatechain-remember');
  const { headers, json } = await later.call('GET /a', PAGE);
  expect([json.user, headers['set-cookie']]).toEqual(['bob', undefined]);
  expect([
    (await later.call('POST /a')).status,
    (await later.call('POST /a', { 'x-csrf-token': json.headers['x-csrf-token'] })).status,
  ]).toEqual([403, 200]);
  const copy = later.copy();
  await later.post('/logout', { _csrf: json.headers['x-csrf-token'] });
  expect(await copy.who()).toBe(302);
});

test('a browser reaches the page of its step-up, although auth-signin names only the login page', async () => {
  const rules = [{ match: '/now', access: { loggedInWithin: '1ms' } }, ...STEP_UP_RULES];
  const { port } = await start(withFactors({}, { rules }));
  const visitor = visitorOf(port, { host: 'shop.example' });
  const lastPageFrom = async (url) => {
    const { location } = (await visitor.call(`GET ${url}`, PAGE)).headers;
    return location ? lastPageFrom(location.replace('http://shop.example', '')) : url;
  };
  await visitor.logIn('ann');
  expect(await lastPageFrom('/two')).toBe('/login/factor?next=/two');
  await enrollTotp(visitor);
  expect(await lastPageFrom('/login?next=/two')).toBe('/two');
  expect(await lastPageFrom('/now')).toBe('/login?next=/now&confirm=1');
});

test('annotations that were printed before a header was added do not name the new ConfigMap', async () => {
  const print = async (policy, part) => {
    const gate = await startGateFor('ingress-nginx', policy);
    const text = await gate.print('--gate', 'gatechain.default:9091', '--include', part);
    return parseAllDocuments(text)[0].toJS().metadata;
  };
  const [{ annotations }, { name }] = await Promise.all([
    print({ ...policy, gateway: {} }, 'annotations'),
    print(policy, 'resources'),
  ]);
  expect(annotations['nginx.ingress.kubernetes.io/auth-proxy-set-headers']).toMatch(/^default\/gatechain-/);
  expect(annotations['nginx.ingress.kubernetes.io/auth-proxy-set-headers']).not.toBe(`default/${name}`);
});
