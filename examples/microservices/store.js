// The store service checks each token itself, and so does not depend on standing behind the gateway.
import { createServer } from 'node:http';
import { createGate, loadPolicy } from 'gatechain';
import { protect } from 'gatechain/node';

function handle(req, res) {
  const body = req.url.startsWith('/products') ? ['tea', 'cake'] : { customer: req.principal.name, orders: [] };
  res.setHeader('content-type', 'application/json').end(`${JSON.stringify(body)}\n`);
}

const gate = await createGate(await loadPolicy(new URL('store.yaml', import.meta.url)));
const server = createServer(protect(gate, handle)).listen(0, '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
