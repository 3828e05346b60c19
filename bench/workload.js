import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createSigner } from 'fast-jwt';
import { stringify } from 'yaml';
import { AUDIENCE, ISSUER, ROUTE, SCOPE, SHAPES } from './servers/common.js';

export const folder = mkdtempSync(join(tmpdir(), 'gatechain-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

/** A number of rules or tokens. A quick run has few, since loading and signing them would be most of its time. */
export const sized = (count) => (process.argv.includes('--quick') ? Math.min(count, 10) : count);

let files = 0;

export function writeTempFile(text, extension) {
  const file = join(folder, `${files++}.${extension}`);
  writeFileSync(file, text);
  return file;
}

/** The file of a policy whose last rule takes `PATH`. */
export function policyFile(sso, { rules = 1000, headers = true, access = { scope: SCOPE }, ...more } = {}) {
  const earlier = Array.from({ length: sized(rules) - 1 }, (_, n) => ({
    match: SHAPES[n % SHAPES.length](n),
    access: { role: `R${n}` },
  }));
  const chain = { name: 'api', authenticate: 'sso', headers, rules: [...earlier, { match: `GET ${ROUTE}`, access }] };
  return writeTempFile(stringify({ ignore: '/static/**', mechanisms: { sso }, chains: [chain], ...more }), 'yaml');
}

/**
 * Generates a key. Returns the mechanism and the peers' environment for that key, a token signer, and headers that must
 * be refused.
 */
export function signer(algorithm) {
  const pem = {
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  };
  const secret = randomBytes(32).toString('hex');
  const { publicKey, privateKey } =
    algorithm === 'HS256'
      ? { publicKey: secret, privateKey: secret }
      : generateKeyPairSync(algorithm === 'RS256' ? 'rsa' : 'ec', { modulusLength: 2048, namedCurve: 'P-256', ...pem });
  const sign = createSigner({ key: privateKey, algorithm, iss: ISSUER, aud: AUDIENCE, expiresIn: '3h' });
  const bearer = (sub = 'ann', scope = `openid ${SCOPE}`) => ({ authorization: `Bearer ${sign({ sub, scope })}` });
  return {
    mechanism: {
      type: 'jwt',
      issuer: ISSUER,
      audience: AUDIENCE,
      ...(algorithm === 'HS256' ? { secret } : { publicKey }),
    },
    env: { KEY: publicKey, ALGORITHM: algorithm },
    bearer,
    refused: [bearer('ann', 'openid'), { authorization: `${bearer().authorization.slice(0, -8)}AAAAAAAA` }],
  };
}
