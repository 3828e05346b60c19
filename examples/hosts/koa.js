import { createGate, loadPolicy } from 'gatechain';
import { protect } from 'gatechain/koa';
import Koa from 'koa';

const gate = await createGate(await loadPolicy('gatechain.yaml'));
const app = new Koa();
app.use(protect(gate));
app.use((ctx) => {
  if (ctx.path === '/me') ctx.body = ctx.state.principal;
});
app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
