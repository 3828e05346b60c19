// fastify.js none | hook | gatechain POLICY | jwt | cached [UPSTREAM]
// The variable HEADERS adds helmet: `same` with HELMET_OPTIONS, `all` with its defaults.
import fastify from 'fastify';
import { AUDIENCE, announce, HELMET_OPTIONS, hasScope, ISSUER, ROUTE } from './common.js';

const [guard, argument] = process.argv.slice(2);
const { KEY, ALGORITHM, HEADERS } = process.env;
const app = fastify();

if (HEADERS) await app.register(import('@fastify/helmet'), HEADERS === 'same' ? HELMET_OPTIONS : {});

if (guard === 'gatechain') {
  const { createGate, loadPolicy } = await import('gatechain');
  const { protect } = await import('gatechain/fastify');
  await app.register(protect(await createGate(await loadPolicy(argument))));
} else if (guard === 'hook') {
  app.addHook('onRequest', (_request, _reply, done) => done());
} else if (guard !== 'none') {
  await app.register(import('@fastify/jwt'), {
    secret: ALGORITHM === 'HS256' ? KEY : { public: KEY },
    verify: {
      algorithms: [ALGORITHM],
      allowedIss: ISSUER,
      allowedAud: AUDIENCE,
      ...(guard === 'cached' && { cache: true, cacheKeyBuilder: (token) => token }),
    },
  });
  app.addHook('onRequest', async (request, reply) => {
    if (!hasScope(await request.jwtVerify())) return reply.code(403).send();
  });
}

if (guard === 'cached' && argument) await app.register(import('@fastify/http-proxy'), { upstream: argument });
else app.get(ROUTE, (request) => ({ id: request.params.id }));
await app.listen({ port: 0, host: '127.0.0.1' });
announce(app.server);
