import type { Refusal } from '../../contracts/decision.js';
import type { Account } from '../../contracts/directory.js';
import type { Identity } from '../../contracts/identity.js';
import type { MechanismContext, RunningMechanism } from '../../contracts/mechanism.js';
import type { Store } from '../../contracts/store.js';
import { secondsUntil, tooManyAttempts } from '../../pipeline/responses/refusals.js';
import type { Authentication } from '../../policy/principal.js';
import { parseDuration } from '../../policy/values.js';
import { RotatingTokens } from '../../session/rotating-tokens.js';
import { fromStored, ownerOf, toStored } from '../../session/stored-records.js';
import { TOKEN_LOGIN_SPACE } from '../../session/user-logins.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import { toArray } from '../../util/one-or-many.js';
import { newSecret } from '../../util/secrets.js';
import type { Accounts } from '../shared/accounts.js';
import type { AccessTokens, VerifiedToken } from './access-tokens.js';
import type { Clients } from './clients.js';
import { accessTtlOf, type TokensConfig } from './schema.js';

/** The login behind a set of tokens, which work only while this record exists. A stored format: see docs/reference/store-format.md. */
export interface TokenLogin {
  readonly via: string;
  readonly name: string;
  /** Set for a user who logged in with a password. */
  readonly account?: Account;
  /** How and when the user logged in. Every token of this login says the same. */
  readonly authentication?: Authentication | undefined;
  /** The OAuth client that requested the tokens, for that user or for itself. */
  readonly client?: { readonly id: string; readonly version: string | undefined; readonly scopes: readonly string[] };
  /**
   * Set if a credential of the mechanism `from` was exchanged. `origin` is for that mechanism's `recheck`; without a
   * recheck, `identity` holds the caller as of the exchange.
   */
  readonly exchanged?: {
    readonly from: string;
    readonly origin?: unknown;
    readonly identity?: Identity;
    readonly scopes: readonly string[];
  };
}

/** RFC 6749 §5.1. */
export interface TokenResponse {
  readonly access_token: string;
  readonly token_type: 'Bearer';
  readonly expires_in: number;
  readonly refresh_token?: string;
  readonly scope?: string;
}

/** A verified access token whose login has not ended. */
export type ActiveToken = VerifiedToken & { readonly login: TokenLogin };

export interface IdentitySources {
  readonly accounts: Accounts;
  readonly clients: Clients;
  readonly exchangeMechanism: RunningMechanism | undefined;
}

// Clients' logins have their own space, so that a busy client cannot evict users' logins from a bounded store. A key's
// prefix tells which space it is in.
const CLIENT_LOGIN_SPACE = 'grants';
const CLIENT_KEY_PREFIX = 'client.';

export class TokenLogins {
  readonly refreshTokens: RotatingTokens<TokenLogin>;
  private readonly config: TokensConfig;
  private readonly context: MechanismContext;
  private readonly store: Store;
  private readonly accessTokens: AccessTokens;
  private readonly sources: IdentitySources;

  constructor(
    config: TokensConfig,
    context: MechanismContext,
    store: Store,
    accessTokens: AccessTokens,
    sources: IdentitySources,
  ) {
    const [lifetime, grace] = [parseDuration(config.refreshTtl ?? '30d'), parseDuration(config.refreshGrace ?? '10s')];
    this.refreshTokens = new RotatingTokens(store, {
      space: TOKEN_LOGIN_SPACE,
      lifetimeMs: lifetime,
      graceMs: grace,
      maxPerOwner: 1000,
      retentionMs: accessTtlOf(config),
    });
    this.config = config;
    this.context = context;
    this.store = store;
    this.accessTokens = accessTokens;
    this.sources = sources;
  }

  /** A client that acts for itself gets no refresh token (RFC 6749 §4.4.3). */
  async start(
    details: Omit<TokenLogin, 'via' | 'name'>,
    identity: Identity,
    latestEnd?: number,
  ): Promise<TokenResponse> {
    const login = { via: this.context.name, name: identity.name, ...details };
    if (login.account === undefined && login.exchanged === undefined) {
      const key = CLIENT_KEY_PREFIX + newSecret();
      const response = await this.tokenResponse(login, identity, key);
      await this.store.swap(CLIENT_LOGIN_SPACE, key, undefined, {
        value: toStored(login),
        expiresAt: Date.now() + accessTtlOf(this.config),
      });
      return response;
    }
    const { key, token, save } = this.refreshTokens.prepare(ownerOf(login.via, login.name), login, latestEnd);
    const response = await this.tokenResponse(login, identity, key, token);
    await save();
    return response;
  }

  /** Counts one use, and refuses after `max` within `windowMs`. This limits what one caller can put in the store. */
  async checkQuota(
    counterName: string,
    max: number,
    windowMs = accessTtlOf(this.config),
  ): Promise<Refusal | undefined> {
    const { count, expiresAt } = await this.store.increment(
      'issued',
      `${this.context.name} ${counterName}`,
      1,
      Date.now() + windowMs,
    );
    return count > max
      ? tooManyAttempts(
          `more than ${max} ${counterName.replace(/ of .*/s, '')} at a time for one caller`,
          secondsUntil(expiresAt),
        )
      : undefined;
  }

  async tokenResponse(
    login: TokenLogin,
    identity: Identity,
    key: string,
    refreshToken?: string,
  ): Promise<TokenResponse> {
    const scope = toArray(identity.scopes).join(' ');
    return {
      access_token: await this.accessTokens.sign(identity, key, login.client?.id, login.authentication),
      token_type: 'Bearer',
      expires_in: this.accessTokens.ttlSeconds,
      ...(refreshToken !== undefined && { refresh_token: refreshToken }),
      ...(scope !== '' && { scope }),
    };
  }

  get(key: string): MaybePromise<TokenLogin | undefined> {
    const stored = key.startsWith(CLIENT_KEY_PREFIX)
      ? andThen(this.store.get(CLIENT_LOGIN_SPACE, key), fromStored<TokenLogin>)
      : this.refreshTokens.get(key);
    return andThen(stored, (login) => (login?.via === this.context.name ? login : undefined));
  }

  async end(key: string): Promise<boolean> {
    return key.startsWith(CLIENT_KEY_PREFIX)
      ? (await this.store.take(CLIENT_LOGIN_SPACE, key)) !== undefined
      : this.refreshTokens.end(key);
  }

  /**
   * Reads the store on every call, so that a logout also applies to cached tokens. A string result is the reason for
   * rejection.
   */
  verifyActive(token: string): MaybePromise<ActiveToken | string> {
    return andThen(this.accessTokens.verify(token), (verified) =>
      typeof verified === 'string'
        ? verified
        : andThen(this.get(verified.claims.sid), (login) =>
            login?.name !== verified.principal.name
              ? 'its login has ended'
              : andThen(this.identityOf(login, false), (identity) =>
                  identity
                    ? this.activeToken(verified, login)
                    : 'its user or client is disabled, removed or has another secret',
                ),
          ),
    );
  }

  /** If the login says nothing, a token's `amr` or `auth_time` was copied from the user's claims by an older version. */
  private activeToken(verified: VerifiedToken, login: TokenLogin): ActiveToken {
    const { principal } = verified;
    if (login.authentication || !principal.authentication) return { ...verified, login };
    return { ...verified, login, principal: this.context.principal({ ...principal, authentication: undefined }) };
  }

  /** The current identity behind a login. Undefined if its user, client or exchanged credential is no longer valid. */
  identityOf(
    { account, client: clientGrant, exchanged }: Omit<TokenLogin, 'via' | 'name'>,
    isFresh: boolean,
  ): MaybePromise<Identity | undefined> {
    const { accounts, clients, exchangeMechanism } = this.sources;
    if (exchanged) {
      if (exchanged.from !== this.config.exchange) return undefined;
      // The exchanged credential may have had fewer scopes than the login behind it.
      const narrowScopes = (identity: Identity): Identity => ({
        ...identity,
        scopes: toArray(identity.scopes).filter((scope) => exchanged.scopes.includes(scope)),
      });
      return andThen(
        exchanged.identity ?? exchangeMechanism?.recheck?.(exchanged.origin, isFresh),
        (identity) => identity && narrowScopes(identity),
      );
    }
    if (clientGrant === undefined) return accounts.recheck(account, isFresh);
    const client = clients.get(clientGrant.id);
    if (!client?.grants.includes(account ? 'password' : 'client_credentials')) return undefined;
    const scopes = clientGrant.scopes.filter((scope) => client.scopes.includes(scope));
    return andThen(clients.versionOf(client, isFresh), (version) => {
      if (version !== clientGrant.version) return undefined;
      if (account === undefined) return { ...client.user, scopes };
      return andThen(accounts.recheck(account, isFresh), (user) => user && withClientScopes(user, scopes));
    });
  }
}

/** A client cannot give a user a scope that their directory withholds. */
export function withClientScopes(user: Identity, scopes: readonly string[]): Identity {
  return {
    ...user,
    scopes: user.scopes === undefined ? scopes : scopes.filter((scope) => toArray(user.scopes).includes(scope)),
  };
}
