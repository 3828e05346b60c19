import { serve } from '@hono/node-server';
import { createGate, loadPolicy } from 'gatechain';
import { protect } from 'gatechain/hono';
import { Hono } from 'hono';

const gate = await createGate(await loadPolicy('gatechain.yaml'));
const app = new Hono();
app.use(protect(gate));
app.get('/me', (c) => c.json(c.get('principal')));
serve({ fetch: app.fetch, port: Number(process.env.PORT ?? 3000), hostname: '127.0.0.1' });
