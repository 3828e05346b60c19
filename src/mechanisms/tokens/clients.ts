import { ABSENT, type Attempt, rejected, unavailable } from '../../contracts/attempt.js';
import { authorizationSource } from '../../contracts/credential-sources.js';
import type { Login, User } from '../../contracts/directory.js';
import type { MechanismContext } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { type Fields, textField } from '../../http/body.js';
import { PasswordChecker } from '../../passwords/password-checker.js';
import { parsePasswordHash } from '../../passwords/password-hash.js';
import { foldName } from '../../passwords/stored-users.js';
import type { Epochs } from '../../session/listed-users.js';
import { CLIENT_REALM, type Throttle } from '../../session/throttle.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import { toArray } from '../../util/one-or-many.js';
import { digestOf } from '../../util/secrets.js';
import { parseBasic } from '../shared/basic-credentials.js';
import { createThrottle } from '../shared/password-login.js';
import { grantTypesOf, type TokensConfig } from './schema.js';

export interface Client {
  readonly id: string;
  /** Undefined for a public client. */
  readonly hash: string | undefined;
  readonly grants: readonly string[];
  readonly scopes: readonly string[];
  readonly mayIntrospectAll: boolean;
  /** The client's identity in the `client_credentials` grant. */
  readonly user: User;
}

const BASIC_SOURCE = authorizationSource('Basic');

/** RFC 6749 §2.3.1: the id and the secret are each form-encoded before they go into the Basic header. */
function formDecode(text: string): string | undefined {
  try {
    return decodeURIComponent(text.replaceAll('+', ' '));
  } catch {
    return undefined;
  }
}

export class Clients {
  private readonly byId: ReadonlyMap<string, Client>;
  private readonly hashes: readonly string[];
  private readonly epochs: Epochs;
  private readonly checker = new PasswordChecker();
  private readonly throttle: Throttle | undefined;

  constructor(config: TokensConfig, epochs: Epochs, context: MechanismContext) {
    this.epochs = epochs;
    const clients = Object.entries(config.clients ?? {}).map(([id, clientConfig]): Client => {
      const hash = clientConfig.secretHash && parsePasswordHash(clientConfig.secretHash);
      const user: User = {
        name: id,
        kind: 'client',
        roles: clientConfig.roles,
        authorities: clientConfig.authorities,
      };
      return {
        id,
        hash,
        user,
        grants: grantTypesOf(clientConfig),
        scopes: toArray(clientConfig.scopes),
        mayIntrospectAll: clientConfig.introspect === true,
      };
    });
    this.byId = new Map(clients.map((client) => [client.id, client]));
    this.hashes = clients.flatMap(({ hash }) => hash ?? []);
    this.throttle = createThrottle(config.throttle, CLIENT_REALM, context);
  }

  get all(): Client[] {
    return [...this.byId.values()];
  }

  get(id: string): Client | undefined {
    return this.byId.get(id);
  }

  /** Changes when the client's secret changes or the client is removed, which invalidates its tokens. */
  versionOf({ id, hash }: Client, isFresh: boolean): MaybePromise<string> {
    return andThen(this.epochs.epochOf(id, isFresh), (epoch) => digestOf(`${hash} ${epoch}`));
  }

  has(name: string): boolean {
    return this.all.some(({ id }) => foldName(id) === foldName(name));
  }

  /**
   * Authenticates by Basic, by `client_id` and `client_secret` in the body, or, for a public client, by its id alone.
   * The result is `twice` if the request uses both Basic and the body.
   */
  async authenticate(request: RequestView, fields: Fields): Promise<Attempt<Client> | 'twice'> {
    const [basic, id, secret] = [
      BASIC_SOURCE.read(request),
      textField(fields, 'client_id'),
      textField(fields, 'client_secret'),
    ];
    if (basic === undefined)
      return id ? this.checkSecret({ username: id, password: secret ?? '' }, request.ip) : ABSENT;
    const login = parseBasic(basic);
    if (login === undefined) return rejected('not base64 of "id:secret" in UTF-8');
    const username = this.byId.has(login.username) ? login.username : (formDecode(login.username) ?? '');
    if (secret || (id && id !== username)) return 'twice';
    // curl and similar clients do not form-encode, so a secret with `+` or `%` is tried both decoded and as sent.
    const candidates = [...new Set([formDecode(login.password) ?? login.password, login.password])];
    return this.checkSecret({ username, password: login.password }, request.ip, candidates);
  }

  private checkSecret(
    login: Login,
    ip: string | undefined,
    candidates = [login.password],
  ): MaybePromise<Attempt<Client>> {
    const client = this.byId.get(login.username);
    if (login.password === '')
      return client && !client.hash
        ? { kind: 'accepted', principal: client }
        : rejected('no secret, or an unknown client');
    const storedSecret =
      client?.hash === undefined ? undefined : { hash: client.hash, disabled: false, user: client.user };
    const verify = async (): Promise<Attempt<Client>> => {
      for (const password of candidates) {
        const attempt = await Promise.resolve(
          this.checker.attempt({ ...login, password }, storedSecret, this.hashes),
        ).catch(unavailable);
        if (attempt.kind === 'unavailable') return attempt;
        if (client && attempt.kind === 'accepted') return { kind: 'accepted', principal: client };
      }
      return rejected(storedSecret ? `wrong secret for ${login.username}` : 'unknown client');
    };
    return this.throttle ? this.throttle.guard(login, ip, verify) : verify();
  }
}
