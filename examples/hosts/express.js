import express from 'express';
import { createGate, loadPolicy } from 'gatechain';
import { protect } from 'gatechain/express';

const gate = await createGate(await loadPolicy('gatechain.yaml'));
const app = express();
app.use(protect(gate));
app.get('/me', (req, res) => res.json(req.principal));
app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
