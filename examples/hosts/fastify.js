import Fastify from 'fastify';
import { createGate, loadPolicy } from 'gatechain';
import { protect } from 'gatechain/fastify';

const gate = await createGate(await loadPolicy('gatechain.yaml'));
const app = Fastify();
await app.register(protect(gate));
app.get('/me', async (request) => request.principal);
await app.listen({ port: Number(process.env.PORT ?? 3000), host: '127.0.0.1' });
