import { randomBytes } from 'node:crypto';
import { startProgram } from './measure.js';
import { AUDIENCE } from './servers/common.js';

/** It only checks bearer tokens: nobody logs in at it. `flags` name the issuer, its keys and who is admitted. */
export function startOauth2Proxy(upstream, flags, env) {
  const argsOf = (port) => [
    `--http-address=127.0.0.1:${port}`,
    `--upstream=${upstream.url}`,
    '--provider=oidc',
    '--skip-oidc-discovery',
    '--skip-claims-from-profile-url',
    `--login-url=${upstream.url}/unused`,
    `--redeem-url=${upstream.url}/unused`,
    `--client-id=${AUDIENCE}`,
    '--client-secret=unused',
    `--cookie-secret=${randomBytes(16).toString('hex')}`,
    '--skip-jwt-bearer-tokens',
    '--api-route=^/',
    '--email-domain=*',
    '--request-logging=false',
    ...flags,
  ];
  return startProgram('oauth2-proxy', argsOf, env);
}
