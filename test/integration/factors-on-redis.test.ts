import { expect, test } from 'vitest';
import { enrollTotp, totpCode, withFactors } from '../support/factors.js';
import { serve } from '../support/hosts.js';
import { enrollPasskey, givePasskey, logInByPasskey, newPasskey } from '../support/passkeys.js';
import { startRedis } from '../support/servers.js';
import { visitorOf } from '../support/visitor.js';

test('two instances on Redis share passkeys, pending logins and used codes', async () => {
  const form = { secondFactors: ['totp', 'passkey'], factorKey: 'a-key-of-at-least-thirty-two-characters' };
  const store = { type: 'redis', url: (await startRedis()).url };
  const policy = withFactors({ ...form, alwaysAskFactor: true }, {}, { store });
  const [one, other] = [await serve('node', policy), await serve('gateway', policy)];
  const visitorAt = ({ port }) => visitorOf(port, { host: 'app.test' });
  const afterPassword = async (instance) => {
    const visitor = visitorAt(instance);
    await visitor.logIn('ann');
    return visitor;
  };
  const [first, passkey] = [await afterPassword(one), newPasskey()];
  await enrollPasskey(first, passkey);
  const { key } = await enrollTotp(first);

  const [byPasskey, pending] = [visitorAt(other), await afterPassword(other)];
  await logInByPasskey(byPasskey, passkey);
  pending.port = one.port;
  expect(await pending.who()).toBe(401);
  await givePasskey(pending, passkey);
  expect([await byPasskey.who('/both'), await pending.who('/both')]).toEqual(['ann', 'ann']);

  const racers = await Promise.all([one, other, one, other].map(afterPassword));
  const code = totpCode(key, Date.now() + 30_000);
  const answers = await Promise.all(racers.map((visitor) => visitor.post('/login/factor', { code })));
  expect(answers.map(({ status }) => status).sort()).toEqual([303, 401, 401, 401]);
});
