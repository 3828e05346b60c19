import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { listen } from './http.js';

export const SECRET = 'a-secret-for-tests-that-is-long-enough';
export const secretJwt = { type: 'jwt', issuer: 'tests', audience: 'shop', secret: SECRET };

export const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;

export function sign(claims = {}, key = new TextEncoder().encode(SECRET), header = { alg: 'HS256' }) {
  return new SignJWT({ iss: 'tests', aud: 'shop', sub: 'ann', exp: inSeconds(3600), ...claims })
    .setProtectedHeader(header)
    .sign(key);
}

export async function newKey(kid, alg = 'ES256') {
  const { publicKey, privateKey } = await generateKeyPair(alg, { extractable: true });
  return { kid, alg, publicKey, privateKey, jwk: { ...(await exportJWK(publicKey)), kid } };
}

/** A key server whose keys and faults a test can change. */
export async function startIssuer() {
  const issuer = { url: '', keys: [await newKey('first')], requests: [], fetches: 0, fault: undefined, metadata: {} };
  const { url, close } = await listen((req, res) => {
    issuer.requests.push(req.url);
    if (req.url === '/jwks') issuer.fetches++;
    if (issuer.fault?.(req, res)) return;
    const body =
      req.url === '/jwks'
        ? { keys: issuer.keys.map(({ jwk }) => jwk) }
        : { issuer: url, jwks_uri: `${url}/jwks`, ...issuer.metadata };
    res.setHeader('content-type', 'application/json').end(JSON.stringify(body));
  });
  const token = (claims = {}, { privateKey, alg, kid } = issuer.keys[0]) =>
    sign({ iss: url, ...claims }, privateKey, { alg, kid });
  return Object.assign(issuer, { url, close, token });
}
