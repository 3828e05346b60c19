import { setTimeout as sleep } from 'node:timers/promises';
import { CompactEncrypt, compactDecrypt, decodeJwt } from 'jose';
import * as openid from 'openid-client';
import type { Attempt } from '../../contracts/attempt.js';
import { fromStored } from '../../session/account.js';
import { PROVIDER_SPACE as SPACE } from '../../session/sessions.js';
import { deriveSecret, digestOf } from '../../util/secrets.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import type { Site } from '../browser/site.js';
import { LoginFailure } from '../sign-on/protocol.js';
import { timeoutOf } from '../sign-on/schema.js';
import { oauthErrorOf, toFailure } from './client.js';
import type { OauthConfig } from './schema.js';

interface Tokens {
  readonly access: string;
  readonly refresh: string | undefined;
  readonly id: string | undefined;
  /** Undefined when the provider names no end. */
  readonly refreshAt: number | undefined;
  readonly expiresAt: number | undefined;
}

/** It is stored: see docs/store.md. */
interface Sealed {
  readonly jwe: string;
  /** Until then, one process is refreshing them. */
  readonly leasedUntil?: number;
}

type Relayed = string | Exclude<Attempt, { kind: 'accepted' }>;

const EARLY_MS = 30_000;
const POLL_MS = 25;

/** Made from the session's id, which only the browser has: the store alone gives no token away. */
function keyFor(id: string): Uint8Array {
  return Buffer.from(deriveSecret(id, 'provider tokens'), 'base64url');
}

function toTokens(
  { access_token, refresh_token, id_token, expires_in }: openid.TokenEndpointResponse,
  before?: Tokens,
): Tokens {
  if (!/^[!-~]+$/.test(access_token))
    throw new UnavailableError('the provider has given an access token that no header can carry');
  // To some providers 0 is no end. Taken as it stands, it would send the browser round for ever.
  const lifetime = expires_in ? expires_in * 1000 : undefined;
  const expiresAt = lifetime === undefined ? undefined : Date.now() + lifetime;
  const refreshAt = expiresAt && expiresAt - Math.min(EARLY_MS, (lifetime as number) / 4);
  if (id_token && before?.id && decodeJwt(id_token).sub !== decodeJwt(before.id).sub)
    throw new LoginFailure('the refreshed ID token is of another user (OpenID Connect Core §12.2)');
  return {
    access: access_token,
    refresh: refresh_token ?? before?.refresh,
    id: id_token ?? before?.id,
    expiresAt,
    refreshAt,
  };
}

/** A provider's tokens, encrypted in the store beside their session. */
export class ProviderTokens {
  private readonly site: Site;
  private readonly config: OauthConfig;
  private readonly client: () => Promise<openid.Configuration>;
  private readonly underWay = new Map<string, Promise<Relayed>>();

  constructor(site: Site, config: OauthConfig, client: () => Promise<openid.Configuration>) {
    this.site = site;
    this.config = config;
    this.client = client;
  }

  async keep(id: string, response: openid.TokenEndpointResponse): Promise<void> {
    await this.write(digestOf(id), undefined, { jwe: await this.seal(toTokens(response), id) });
  }

  async idToken(id: string): Promise<string | undefined> {
    return (await this.read(digestOf(id), id))?.tokens.id;
  }

  /** Parallel requests share one answer, and so one refresh. */
  accessToken(key: string, id: string): Promise<Relayed> {
    const known = this.underWay.get(key) ?? this.current(key, id).finally(() => this.underWay.delete(key));
    this.underWay.set(key, known);
    return known;
  }

  private async current(key: string, id: string): Promise<Relayed> {
    // Discovery, the refresh and the provider's keys.
    const patience = 3 * timeoutOf(this.config);
    for (const deadline = performance.now() + patience; performance.now() < deadline; await sleep(POLL_MS)) {
      const found = await this.read(key, id);
      if (found === undefined) return { kind: 'rejected', reason: 'the session has no tokens of the provider' };
      const { value, sealed, tokens } = found;
      const isValid = (tokens.expiresAt ?? Number.POSITIVE_INFINITY) > Date.now();
      const isLeased = (sealed.leasedUntil ?? 0) > Date.now();
      if (isValid && (isLeased || !tokens.refresh || (tokens.refreshAt ?? Number.POSITIVE_INFINITY) > Date.now()))
        return tokens.access;
      if (!tokens.refresh)
        return {
          kind: 'rejected',
          reason: "the provider's token has expired, and it gave no refresh token; ask for offline_access",
        };
      // A provider that rotates refresh tokens would take a second refresh for theft.
      const lease = { jwe: sealed.jwe, leasedUntil: Date.now() + patience };
      if (!isLeased && (await this.write(key, value, lease))) return this.refresh(key, id, tokens, lease);
    }
    throw new UnavailableError("another process has not finished refreshing the provider's token");
  }

  private async refresh(key: string, id: string, before: Tokens, lease: Sealed): Promise<Relayed> {
    let tokens: Tokens;
    try {
      tokens = toTokens(
        await openid.refreshTokenGrant(await this.client(), before.refresh as string, this.config.tokenParams),
        before,
      );
    } catch (error) {
      await this.write(key, JSON.stringify(lease), { jwe: lease.jwe });
      if (oauthErrorOf(error) === 'invalid_grant')
        return { kind: 'rejected', reason: 'the provider has ended the login' };
      if ((before.expiresAt ?? 0) > Date.now()) return before.access;
      const cause = toFailure(error, [before.refresh, this.config.clientSecret]);
      return cause instanceof UnavailableError
        ? { kind: 'unavailable', cause }
        : { kind: 'rejected', reason: cause.message };
    }
    await this.write(key, JSON.stringify(lease), { jwe: await this.seal(tokens, id) });
    return tokens.access;
  }

  private seal(tokens: Tokens, id: string): Promise<string> {
    return new CompactEncrypt(Buffer.from(JSON.stringify(tokens)))
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
      .encrypt(keyFor(id));
  }

  private async read(key: string, id: string): Promise<{ value: string; sealed: Sealed; tokens: Tokens } | undefined> {
    const value = await this.site.store.get(SPACE, key);
    const sealed = fromStored<Sealed>(value);
    const opened =
      sealed &&
      (await compactDecrypt(sealed.jwe, keyFor(id), { keyManagementAlgorithms: ['dir'] }).catch(() => undefined));
    return value && sealed && opened
      ? { value, sealed, tokens: JSON.parse(Buffer.from(opened.plaintext).toString()) }
      : undefined;
  }

  private async write(key: string, expected: string | undefined, sealed: Sealed): Promise<boolean> {
    const { store, sessions } = this.site;
    return store.swap(SPACE, key, expected, {
      value: JSON.stringify(sealed),
      expiresAt: Date.now() + sessions.lifetime,
    });
  }
}
