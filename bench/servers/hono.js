// hono.js none | gatechain POLICY | jwt
// The variable HEADERS adds secureHeaders.
import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { AUDIENCE, announce, HELMET_OPTIONS, hasScope, ISSUER, ROUTE } from './common.js';

const [guard, argument] = process.argv.slice(2);
const app = new Hono();

if (process.env.HEADERS) {
  const { secureHeaders } = await import('hono/secure-headers');
  // Its switches have the names of helmet's, but for the policy on content, which is off by default.
  const { contentSecurityPolicy, referrerPolicy, ...switches } = HELMET_OPTIONS;
  app.use(secureHeaders({ ...switches, xFrameOptions: 'DENY', referrerPolicy: referrerPolicy.policy }));
}

if (guard === 'gatechain') {
  const { createGate, loadPolicy } = await import('gatechain');
  const { protect } = await import('gatechain/hono');
  app.use(protect(await createGate(await loadPolicy(argument))));
} else if (guard === 'jwt') {
  const [{ jwt }, { importSPKI }] = [await import('hono/jwt'), await import('jose')];
  // An imported key spares it the PEM on every request. It has no token cache.
  const secret = await importSPKI(process.env.KEY, 'RS256');
  app.use(jwt({ secret, alg: 'RS256', verification: { iss: ISSUER, aud: AUDIENCE } }));
  app.use((c, next) => (hasScope(c.get('jwtPayload')) ? next() : c.body(null, 403)));
}

app.get(ROUTE, (c) => c.json({ id: c.req.param('id') }));
const server = serve({ fetch: app.fetch, port: 0, hostname: '127.0.0.1' }, () => announce(server));
