import { setTimeout as sleep } from 'node:timers/promises';
import { CompactEncrypt, compactDecrypt, decodeJwt } from 'jose';
import type { Identity } from '../../contracts/identity.js';
import { PROVIDER_TOKENS_SPACE as SPACE } from '../../session/sessions.js';
import { fromStored } from '../../session/stored-records.js';
import { messageOf } from '../../util/redact.js';
import { deriveSecret, digestOf } from '../../util/secrets.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import type { BrowserLoginState } from '../browser/login-state.js';
import { LoginFailedError, type RelayResult } from '../sign-on/protocol.js';
import { timeoutMsOf } from '../sign-on/schema.js';
import type { Client, TokenResponse } from './client.js';
import { oauthErrorOf, toLoginError } from './errors.js';

interface StoredTokens {
  readonly access: string;
  readonly refresh: string | undefined;
  readonly id: string | undefined;
  /** Undefined if the provider gave no `expires_in`. */
  readonly refreshAt: number | undefined;
  readonly expiresAt: number | undefined;
}

/** A stored format: see docs/reference/store-format.md. */
interface EncryptedTokens {
  readonly jwe: string;
  /** Until this time, one process holds the lease to refresh the tokens. */
  readonly leasedUntil?: number;
}

/** Returns the session's user as the tokens of a refresh describe them. */
export type RenewUser = (user: Identity, idToken: string, accessToken: string) => Promise<Identity>;

const REFRESH_MARGIN_MS = 30_000;
const POLL_MS = 25;

/** Derived from the session id, which only the browser has, so reading the store alone reveals no token. */
function encryptionKeyFor(sessionId: string): Uint8Array {
  return Buffer.from(deriveSecret(sessionId, 'provider tokens'), 'base64url');
}

function toTokens(
  { access_token, refresh_token, id_token, expires_in }: TokenResponse,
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
  private readonly client: Client;
  private readonly renewUser: RenewUser | undefined;
  private readonly pendingReads = new Map<string, Promise<RelayResult>>();

  constructor(mechanism: BrowserLoginState, client: Client, renewUser: RenewUser | undefined) {
    this.mechanism = mechanism;
    this.renewUser = renewUser;
    this.client = client;
  }

  async save(sessionId: string, response: TokenResponse): Promise<void> {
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
    // A refresh can take five calls: discovery, and two each to the token endpoint and for the provider's key set.
    const timeoutMs = 5 * timeoutMsOf(this.client.config);
    for (const deadline = performance.now() + timeoutMs; performance.now() < deadline; await sleep(POLL_MS)) {
      const entry = await this.read(sessionKey, sessionId);
      if (entry === undefined) return { kind: 'rejected', reason: 'the session has no tokens of the provider' };
      const { value, encrypted, tokens } = entry;
      const isValid = (tokens.expiresAt ?? Number.POSITIVE_INFINITY) > Date.now();
      const isLeased = (encrypted.leasedUntil ?? 0) > Date.now();
      if (isValid && (isLeased || !tokens.refresh || (tokens.refreshAt ?? Number.POSITIVE_INFINITY) > Date.now()))
        return { kind: 'relayed', token: tokens.access };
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
      tokens = toTokens(await this.client.refresh(previous.refresh as string), previous);
    } catch (error) {
      await this.write(sessionKey, JSON.stringify(lease), { jwe: lease.jwe });
      if (oauthErrorOf(error) === 'invalid_grant')
        return { kind: 'rejected', reason: 'the provider has ended the login' };
      if ((previous.expiresAt ?? 0) > Date.now()) return { kind: 'relayed', token: previous.access };
      const cause = toLoginError(error, [previous.refresh, this.client.config.clientSecret]);
      return cause instanceof UnavailableError
        ? { kind: 'unavailable', cause }
        : { kind: 'rejected', reason: cause.message };
    }
    await this.write(sessionKey, JSON.stringify(lease), { jwe: await this.encrypt(tokens, sessionId) });
    return this.renew(sessionKey, tokens);
  }

  /** If the provider is down, the user stays as they are until the next refresh. Any other failure ends the session. */
  private async renew(sessionKey: string, { id, access: token }: StoredTokens): Promise<RelayResult> {
    const { sessions, context } = this.mechanism;
    if (this.renewUser === undefined || id === undefined) return { kind: 'relayed', token };
    const stored = await sessions.findByKey(sessionKey);
    if (stored === undefined) return { kind: 'rejected', reason: 'the session has ended' };
    try {
      const user = await this.renewUser(stored.session.account.user, id, token);
      await sessions.replaceUser(sessionKey, user);
      return { kind: 'relayed', token, user };
    } catch (error) {
      const cause = toLoginError(error, [token]);
      if (cause instanceof LoginFailedError) return { kind: 'rejected', reason: cause.message };
      context.logger.warn({ mechanism: context.name, reason: messageOf(cause) }, "cannot renew a session's roles");
      return { kind: 'relayed', token };
    }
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
