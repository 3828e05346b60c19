import { serve } from '@hono/node-server';
import { createGate, loadPolicy } from 'gatechain';
import { protect } from 'gatechain/fetch';

const gate = await createGate(await loadPolicy('gatechain.yaml'));
const fetch = protect(gate, (_request, principal) => Response.json(principal));
serve({ fetch, port: Number(process.env.PORT ?? 3000), hostname: '127.0.0.1' });
