import { setTimeout as sleep } from 'node:timers/promises';
import { CompactEncrypt, compactDecrypt, decodeJwt } from 'jose';
import * as openid from 'openid-client';
import type { Attempt } from '../../contracts/attempt.js';
import { PROVIDER_TOKENS_SPACE as SPACE } from '../../session/sessions.js';
import { fromStored } from '../../session/stored-records.js';
import { deriveSecret, digestOf } from '../../util/secrets.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import type { BrowserLoginState } from '../browser/login-state.js';
import { LoginFailedError } from '../sign-on/protocol.js';
import { timeoutMsOf } from '../sign-on/schema.js';
import { oauthErrorOf, toLoginError } from './client.js';
import type { OauthConfig } from './schema.js';

interface StoredTokens {
  readonly access: string;
  readonly refresh: string | undefined;
  readonly id: string | undefined;
  /** Undefined if the provider gave no `expires_in`. */
  readonly refreshAt: number | undefined;
  readonly expiresAt: number | undefined;
}

/** A stored format: see docs/store.md. */
interface EncryptedTokens {
  readonly jwe: string;
  /** Until this time, one process holds the lease to refresh the tokens. */
  readonly leasedUntil?: number;
}

type RelayResult = string | Exclude<Attempt, { kind: 'accepted' }>;

const REFRESH_MARGIN_MS = 30_000;
const POLL_MS = 25;

/** Derived from the session id, which only the browser has, so reading the store alone reveals no token. */
function encryptionKeyFor(sessionId: string): Uint8Array {
  return Buffer.from(deriveSecret(sessionId, 'provider tokens'), 'base64url');
}

function toTokens(
  { access_token, refresh_token, id_token, expires_in }: openid.TokenEndpointResponse,
  previous?: StoredTokens,
): StoredTokens {
  if (!/^[!-~]+$/.test(access_token))
    throw new UnavailableError('the provider has given an access token that no header can carry');
  // Some providers send 0 for "never expires". Taken literally, it would cause an endless redirect loop.
  const lifetime = expires_in ? expires_in * 1000 : undefined;
  const expiresAt = lifetime === undefined ? undefined : Date.now() + lifetime;
  const refreshAt = expiresAt && expiresAt - Math.min(REFRESH_MARGIN_MS, (lifetime as number) / 4);
  if (id_token && previous?.id && decodeJwt(id_token).sub !== decodeJwt(previous.id).sub)
    throw new LoginFailedError('the refreshed ID token is of another user (OpenID Connect Core §12.2)');
  return {
    access: access_token,
    refresh: refresh_token ?? previous?.refresh,
    id: id_token ?? previous?.id,
    expiresAt,
    refreshAt,
  };
}

/** A provider's tokens, encrypted in the store beside their session. */
export class ProviderTokens {
  private readonly mechanism: BrowserLoginState;
  private readonly config: OauthConfig;
  private readonly client: () => Promise<openid.Configuration>;
  private readonly pendingReads = new Map<string, Promise<RelayResult>>();

  constructor(mechanism: BrowserLoginState, config: OauthConfig, client: () => Promise<openid.Configuration>) {
    this.mechanism = mechanism;
    this.config = config;
    this.client = client;
  }

  async save(sessionId: string, response: openid.TokenEndpointResponse): Promise<void> {
    await this.write(digestOf(sessionId), undefined, { jwe: await this.encrypt(toTokens(response), sessionId) });
  }

  async idToken(sessionId: string): Promise<string | undefined> {
    return (await this.read(digestOf(sessionId), sessionId))?.tokens.id;
  }

  /** The access token, refreshed if it is about to expire. Parallel requests share one read, and so one refresh. */
  accessToken(sessionKey: string, sessionId: string): Promise<RelayResult> {
    const pending =
      this.pendingReads.get(sessionKey) ??
      this.readOrRefresh(sessionKey, sessionId).finally(() => this.pendingReads.delete(sessionKey));
    this.pendingReads.set(sessionKey, pending);
    return pending;
  }

  private async readOrRefresh(sessionKey: string, sessionId: string): Promise<RelayResult> {
    // A refresh can take three calls: discovery, the token endpoint and the provider's key set.
    const timeoutMs = 3 * timeoutMsOf(this.config);
    for (const deadline = performance.now() + timeoutMs; performance.now() < deadline; await sleep(POLL_MS)) {
      const entry = await this.read(sessionKey, sessionId);
      if (entry === undefined) return { kind: 'rejected', reason: 'the session has no tokens of the provider' };
      const { value, encrypted, tokens } = entry;
      const isValid = (tokens.expiresAt ?? Number.POSITIVE_INFINITY) > Date.now();
      const isLeased = (encrypted.leasedUntil ?? 0) > Date.now();
      if (isValid && (isLeased || !tokens.refresh || (tokens.refreshAt ?? Number.POSITIVE_INFINITY) > Date.now()))
        return tokens.access;
      if (!tokens.refresh)
        return {
          kind: 'rejected',
          reason: "the provider's token has expired, and it gave no refresh token; ask for offline_access",
        };
      // The lease lets only one process refresh: a provider that rotates refresh tokens would treat a second refresh as
      // theft.
      const lease = { jwe: encrypted.jwe, leasedUntil: Date.now() + timeoutMs };
      if (!isLeased && (await this.write(sessionKey, value, lease)))
        return this.refresh(sessionKey, sessionId, tokens, lease);
    }
    throw new UnavailableError("another process has not finished refreshing the provider's token");
  }

  private async refresh(
    sessionKey: string,
    sessionId: string,
    previous: StoredTokens,
    lease: EncryptedTokens,
  ): Promise<RelayResult> {
    let tokens: StoredTokens;
    try {
      tokens = toTokens(
        await openid.refreshTokenGrant(await this.client(), previous.refresh as string, this.config.tokenParams),
        previous,
      );
    } catch (error) {
      await this.write(sessionKey, JSON.stringify(lease), { jwe: lease.jwe });
      if (oauthErrorOf(error) === 'invalid_grant')
        return { kind: 'rejected', reason: 'the provider has ended the login' };
      if ((previous.expiresAt ?? 0) > Date.now()) return previous.access;
      const cause = toLoginError(error, [previous.refresh, this.config.clientSecret]);
      return cause instanceof UnavailableError
        ? { kind: 'unavailable', cause }
        : { kind: 'rejected', reason: cause.message };
    }
    await this.write(sessionKey, JSON.stringify(lease), { jwe: await this.encrypt(tokens, sessionId) });
    return tokens.access;
  }

  private encrypt(tokens: StoredTokens, sessionId: string): Promise<string> {
    return new CompactEncrypt(Buffer.from(JSON.stringify(tokens)))
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
      .encrypt(encryptionKeyFor(sessionId));
  }

  private async read(
    sessionKey: string,
    sessionId: string,
  ): Promise<{ value: string; encrypted: EncryptedTokens; tokens: StoredTokens } | undefined> {
    const value = await this.mechanism.store.get(SPACE, sessionKey);
    const encrypted = fromStored<EncryptedTokens>(value);
    const decrypted =
      encrypted &&
      (await compactDecrypt(encrypted.jwe, encryptionKeyFor(sessionId), { keyManagementAlgorithms: ['dir'] }).catch(
        () => undefined,
      ));
    return value && encrypted && decrypted
      ? { value, encrypted, tokens: JSON.parse(Buffer.from(decrypted.plaintext).toString()) }
      : undefined;
  }

  private async write(sessionKey: string, expected: string | undefined, encrypted: EncryptedTokens): Promise<boolean> {
    const { store, sessions } = this.mechanism;
    return store.swap(SPACE, sessionKey, expected, {
      value: JSON.stringify(encrypted),
      expiresAt: Date.now() + sessions.lifetime,
    });
  }
}
