import { isUtf8 } from 'node:buffer';
import { KeyObject } from 'node:crypto';
import type { Algorithm } from 'fast-jwt';
import type { JWTPayload, ResolvedKey } from 'jose';

const MAX_HEADERS = 32;
// The larger curves take a millisecond or more, which belongs on jose's worker threads.
const FAST_ALGORITHM = /^([HRP]S\d+|ES256|EdDSA)$/;

type Verify = (token: string) => JWTPayload;

function exportKey(key: ResolvedKey['key']): string | Buffer {
  if (key instanceof Uint8Array) return Buffer.from(key);
  return (key instanceof KeyObject ? key : KeyObject.from(key)).export({ type: 'spki', format: 'pem' });
}

/**
 * A short cut for new tokens. jose verifies through WebCrypto, whose trip to a worker thread costs more than the signature. Once it
 * has accepted a header and chosen its key, fast-jwt checks tokens with that very header at once. All in doubt is left to jose.
 */
export class FastVerifier {
  private readonly issuer: string;
  private readonly audience: string[];
  private readonly verifiersByHeader = new Map<string, Verify | undefined>();

  constructor(issuer: string, audience: string[]) {
    this.issuer = issuer;
    this.audience = audience;
  }

  /** Undefined says nothing about the token. */
  tryVerify(token: string): JWTPayload | undefined {
    const dot = token.indexOf('.');
    try {
      const claims = this.verifiersByHeader.get(token.slice(0, dot))?.(token);
      // Where jose is the stricter.
      const passesJoseChecks =
        claims?.iss === this.issuer &&
        (claims.exp as number) * 1000 > Date.now() &&
        (claims.iat === undefined || typeof claims.iat === 'number') &&
        isUtf8(Buffer.from(token.slice(dot + 1, token.lastIndexOf('.')), 'base64url'));
      return passesJoseChecks ? claims : undefined;
    } catch {
      return undefined;
    }
  }

  /** Takes a token that jose has verified with this algorithm and key. */
  async addHeader(token: string, algorithm: string, key: ResolvedKey['key']): Promise<void> {
    if (!FAST_ALGORITHM.test(algorithm)) return;
    const { createVerifier } = await import('fast-jwt');
    const header = token.slice(0, token.indexOf('.'));
    if (this.verifiersByHeader.has(header) || this.verifiersByHeader.size >= MAX_HEADERS) return;
    this.verifiersByHeader.set(header, undefined);
    try {
      const options = {
        algorithms: [algorithm as Algorithm],
        allowedAud: this.audience,
        requiredClaims: ['aud', 'exp'],
      };
      this.verifiersByHeader.set(header, createVerifier({ ...options, key: exportKey(key) }));
    } catch {
      // It has no use for this key, so jose keeps the header.
    }
  }
}
