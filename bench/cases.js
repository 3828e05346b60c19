import { readFileSync } from 'node:fs';
import { hash } from '@node-rs/argon2';
import { startNode, startProgram } from './measure.js';
import { startOauth2Proxy } from './oauth2-proxy.js';
import { ISSUER, PATH, SCOPE } from './servers/common.js';
import { folder, policyFile, signer, sized, writeTempFile } from './workload.js';

// Each case returns its contenders: a name, a function that starts the server, and the request to send. `isPeer` marks
// the baselines. `gatechain` has the default settings.

// More than the gate's token cache holds, so that each token is evicted before it is sent again.
const DISTINCT_TOKENS = 15_000;

export const rsa = signer('RS256');
export const upstream = await startNode(['bench/servers/upstream.js']);
export const gatewayArgs = (sso, options = {}) => [
  'dist/cli/main.js',
  'serve',
  '-c',
  policyFile(sso, { gateway: { listen: 0, upstreams: { url: upstream.url } }, ...options }),
];

export const repeated = { headers: rsa.bearer(), refused: rsa.refused };
const unguarded = { headers: repeated.headers, refused: [] };
const inFramework =
  (framework, env) =>
  (...args) =>
  () =>
    startNode([`bench/servers/${framework}.js`, ...args], env);
const [fastify, express, hono] = ['fastify', 'express', 'hono'].map((framework) => inFramework(framework, rsa.env));
const withHeaders = (framework, HEADERS = 'same') => inFramework(framework, { ...rsa.env, HEADERS });
// gatechain's adapter makes Express itself faster, so the peers are also measured with that tuning.
const tunedExpress = inFramework('express', { ...rsa.env, DICTIONARY_MODE: '1' });
const gateway =
  (...args) =>
  () =>
    startNode(gatewayArgs(...args));
const directories = {
  staff: { type: 'static', users: { ann: { passwordHash: await hash('wonder'), scopes: ['openid', SCOPE] } } },
};

function haproxy() {
  const config = writeTempFile(
    readFileSync('bench/servers/haproxy.cfg', 'utf8').replace('@KEY@', writeTempFile(rsa.env.KEY, 'pem')),
    'cfg',
  );
  return startProgram('haproxy', () => ['-db', '-f', config], { UPSTREAM: new URL(upstream.url).host });
}

/** It has no test of scopes, so the claim is compared whole, as a group. Like HAProxy, it costs least on one thread. */
function oauth2Proxy() {
  const flags = [
    `--oidc-issuer-url=${ISSUER}`,
    `--oidc-public-key-file=${writeTempFile(rsa.env.KEY, 'pem')}`,
    '--oidc-groups-claim=scope',
    `--allowed-group=openid ${SCOPE}`,
    '--pass-basic-auth=false',
  ];
  return startOauth2Proxy(upstream, flags, { GOMAXPROCS: '1' });
}

/** `startWith` is given the options for `policyFile`. */
function gatechainContenders(startWith, load) {
  return [
    { name: 'gatechain', start: startWith({}), ...load },
    { name: 'gatechain, headers off', start: startWith({ headers: false }), ...load },
  ];
}

function middlewareContenders(host, peers) {
  return [
    { name: 'No guard', start: host('none'), isPeer: true, ...unguarded },
    ...Object.entries(peers).map(([name, start]) => ({ name, start, isPeer: true, ...repeated })),
    ...gatechainContenders((options) => host('gatechain', policyFile(rsa.mechanism, options)), repeated),
  ];
}

function tokenFileOf({ bearer }, count) {
  return writeTempFile(
    Array.from({ length: sized(count) }, (_, n) => bearer(`user${n}`).authorization).join('\n'),
    'txt',
  );
}

function newTokens(algorithm) {
  const { mechanism, env, bearer, refused } = signer(algorithm);
  const tokens = tokenFileOf({ bearer }, DISTINCT_TOKENS);
  const [host, load] = [inFramework('fastify', env), { headers: bearer(), lines: tokens, refused }];
  return [
    { name: '@fastify/jwt', start: host('jwt'), isPeer: true, ...load },
    ...gatechainContenders((options) => host('gatechain', policyFile(mechanism, options)), load),
  ];
}

/** `storeOf` gives each contender its store, as a policy names it. Two that shared a file would lock each other out. */
function sessions(storeOf) {
  async function logIn({ url }) {
    const response = await fetch(`${url}/login`, {
      method: 'POST',
      body: new URLSearchParams('username=ann&password=wonder'),
      redirect: 'manual',
    });
    return { cookie: response.headers.getSetCookie()[0].split(';')[0] };
  }
  const policy = (options) =>
    policyFile({ type: 'form', directories: 'staff' }, { directories, store: storeOf(), ...options });
  const placeOf = ({ path, url }) => path ?? url;
  const load = { logIn, refused: [{}] };
  return [
    { name: 'express-session with Passport', start: express('session', placeOf(storeOf())), isPeer: true, ...load },
    { name: 'The same, in dictionary mode', start: tunedExpress('session', placeOf(storeOf())), isPeer: true, ...load },
    ...gatechainContenders((options) => express('gatechain', policy(options)), load),
  ];
}

const basic = (password) => ({ authorization: `Basic ${btoa(`ann:${password}`)}` });
const asCheck = (headers) => ({
  ...headers,
  'x-forwarded-method': 'GET',
  'x-forwarded-uri': PATH,
  'x-forwarded-for': '192.0.2.1',
});

export const FORWARD_AUTH = { trustedProxies: '127.0.0.1', gateway: { forwardAuth: { listen: 0, proxy: 'nginx' } } };
export const forwardAuthCheck = { headers: asCheck(repeated.headers), refused: rsa.refused.map(asCheck) };

export const CASES = {
  'In Fastify': () => [
    ...middlewareContenders(fastify, {
      'Cached @fastify/jwt': fastify('cached'),
      'Cached @fastify/jwt with helmet': withHeaders('fastify')('cached'),
      "Cached @fastify/jwt with helmet's defaults": withHeaders('fastify', 'all')('cached'),
    }),
    { name: 'A hook that does nothing', start: fastify('hook'), ...unguarded },
  ],
  'In Express': () => [
    ...middlewareContenders(express, {
      'Passport with passport-jwt': express('passport'),
      'Passport with helmet': withHeaders('express')('passport'),
      'Passport, in dictionary mode': tunedExpress('passport'),
    }),
    { name: 'No guard, in dictionary mode', start: tunedExpress('none'), isPeer: true, ...unguarded },
  ],
  'In Hono': () =>
    middlewareContenders(hono, { 'hono/jwt': hono('jwt'), 'hono/jwt with secureHeaders': withHeaders('hono')('jwt') }),
  Gateway: () => [
    { name: "Fastify's proxy with cached JWT", start: fastify('cached', upstream.url), isPeer: true, ...repeated },
    { name: 'HAProxy', start: haproxy, isPeer: true, isNative: true, ...repeated },
    { name: 'oauth2-proxy', start: oauth2Proxy, isPeer: true, isNative: true, ...repeated },
    ...gatechainContenders((options) => gateway(rsa.mechanism, options), repeated),
    {
      name: 'Node and undici, checking nothing',
      start: () => startNode(['bench/servers/proxy.js', upstream.url]),
      ...unguarded,
    },
  ],
  'Every token new, RS256': () => newTokens('RS256'),
  'Every token new, ES256': () => newTokens('ES256'),
  'Every token new, HS256': () => newTokens('HS256'),
  'A session on SQLite': () => sessions(() => ({ type: 'sqlite', path: writeTempFile('', 'db') })),
  async 'A session on Redis'() {
    const { port } = await startProgram('redis-server', (port) => [
      '--bind',
      '127.0.0.1',
      '--port',
      port,
      '--save',
      '',
      '--dir',
      folder,
    ]);
    return sessions(() => ({ type: 'redis', url: `redis://127.0.0.1:${port}` }));
  },
  'Number of rules': () => [
    {
      name: '10 rules',
      start: fastify('gatechain', policyFile(rsa.mechanism, { rules: 10 })),
      isPeer: true,
      ...repeated,
    },
    { name: '10,000 rules', start: fastify('gatechain', policyFile(rsa.mechanism, { rules: 10_000 })), ...repeated },
  ],
  'Other requests to the gateway': () => [
    { name: 'The repeated token', start: gateway(rsa.mechanism), isPeer: true, ...repeated },
    {
      name: 'Another path each time',
      start: gateway(rsa.mechanism),
      ...repeated,
      lines: writeTempFile(Array.from({ length: 1000 }, (_, n) => PATH + n).join('\n'), 'txt'),
    },
    { name: '2,000 users in turn', start: gateway(rsa.mechanism), ...repeated, lines: tokenFileOf(rsa, 2000) },
    { name: 'A public route', start: gateway(rsa.mechanism, { access: 'permitAll' }), refused: [] },
    { name: 'An ignored route', start: gateway(rsa.mechanism), path: '/static/app.css', refused: [] },
    { name: 'A refusal, with its log line', start: gateway(rsa.mechanism), isRefused: true, refused: [{}] },
    {
      name: 'Repeated Basic credentials',
      start: gateway({ type: 'basic', directories: 'staff' }, { directories }),
      headers: basic('wonder'),
      refused: [basic('wrong')],
    },
    { name: "Forward-auth's check", start: gateway(rsa.mechanism, FORWARD_AUTH), ...forwardAuthCheck },
  ],
};

/** Starts a contender. One that admits too much, or too little, must not be timed. */
export async function prepare(contender) {
  const server = await contender.start();
  const load = { ...contender, ...(contender.logIn && { headers: await contender.logIn(server) }) };
  for (const [headers, shouldAllow] of [[load.headers, !load.isRefused], ...load.refused.map((one) => [one, false])]) {
    const { ok, status } = await fetch(server.url + (load.path ?? PATH), { headers });
    if (ok !== shouldAllow) throw new Error(`${contender.name} answered ${status}`);
  }
  return { ...load, server };
}
