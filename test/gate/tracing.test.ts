import { context, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import { expect, test } from 'vitest';
import { openGate } from '../support/hosts.js';
import { bearer } from '../support/http.js';
import { secretJwt, sign } from '../support/tokens.js';

test('the active span gets the decision, and no name', async () => {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  const { decide } = await openGate({
    mechanisms: { sso: secretJwt },
    chains: { name: 'api', authenticate: 'sso', rules: { access: { role: 'A' } } },
  });
  const span = new BasicTracerProvider().getTracer('test').startSpan('request');
  await context.with(trace.setSpan(context.active(), span), async () => decide('GET /a', bearer(await sign())));
  expect(span.attributes).toEqual({
    'gatechain.outcome': 'deny',
    'gatechain.code': 'forbidden',
    'gatechain.chain': 'api',
    'gatechain.rule': 0,
    'gatechain.via': 'sso',
  });
});
