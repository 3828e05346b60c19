import proxy from '@fastify/http-proxy';
import jwt from '@fastify/jwt';
import fastify from 'fastify';
import { AUDIENCE, announce, hasScope, ISSUER } from '../workload.js';

const app = fastify();
await app.register(jwt, {
  secret: { public: process.env.PUBLIC_KEY },
  verify: { algorithms: ['RS256'], allowedIss: ISSUER, allowedAud: AUDIENCE, cache: true },
});
app.addHook('onRequest', async (request, reply) => {
  if (!hasScope(await request.jwtVerify())) return reply.code(403).send();
});
await app.register(proxy, { upstream: process.argv[2] });
await app.listen({ port: 0, host: '127.0.0.1' });
announce(app.server);
