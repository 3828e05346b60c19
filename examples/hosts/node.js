import { createServer } from 'node:http';
import { createGate, loadPolicy } from 'gatechain';
import { protect } from 'gatechain/node';

const gate = await createGate(await loadPolicy('gatechain.yaml'));
const handler = (req, res) => res.setHeader('content-type', 'application/json').end(JSON.stringify(req.principal));
createServer(protect(gate, handler)).listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
