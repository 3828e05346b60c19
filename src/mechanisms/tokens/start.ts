import { type Attempt, catchUnavailable, rejected } from '../../contracts/attempt.js';
import type { MechanismContext, RunningMechanism } from '../../contracts/mechanism.js';
import { Epochs } from '../../session/listed-users.js';
import { andThen } from '../../util/maybe-promise.js';
import { toArray } from '../../util/one-or-many.js';
import { ParseError } from '../../util/parse-error.js';
import { Accounts } from '../shared/accounts.js';
import { bearerChallenges } from '../shared/challenges.js';
import { tokenSources } from '../shared/from.js';
import { AccessTokens } from './access-tokens.js';
import { Clients } from './clients.js';
import type { Purpose } from './endpoints.js';
import { givenRing, storedRing } from './key-ring.js';
import { makeLink, openLink } from './link.js';
import { type Active, Logins } from './logins.js';
import { keySet, metadata } from './metadata.js';
import { introspect, revoke, token } from './oauth-endpoints.js';
import { register } from './register.js';
import { logIn, logOut, refresh, trade, validate } from './rest-endpoints.js';
import type { TokensConfig } from './schema.js';
import type { Handler, Service } from './service.js';

const HANDLERS: Readonly<Record<Purpose, Handler>> = {
  login: logIn,
  refresh,
  logout: logOut,
  registration: register,
  validation: validate,
  exchange: trade,
  'token endpoint': token,
  introspection: introspect,
  revocation: revoke,
  'key set': keySet,
  metadata,
  'request for a link': makeLink,
  'one-time link': openLink,
};

function checkSources(config: TokensConfig, accounts: Accounts, form: RunningMechanism | undefined): void {
  const [blind] = accounts.withoutFind;
  if (blind !== undefined)
    throw new ParseError(
      `A refresh must read the user again, which directory ${blind} cannot.`,
      'Give the directory a `find` function.',
    );
  if (config.register && !accounts.canAdd)
    throw new ParseError(
      '`register` has nowhere to put a user.',
      'List a directory of type store under `directories`.',
    );
  if (form && (!form.startSession || toArray(config.directories).some((name) => !form.directories?.includes(name))))
    throw new ParseError(
      `A link cannot start a session of ${config.link?.form}.`,
      "Name a form that lists each of this mechanism's directories.",
    );
}

function toAttempt(active: Active | string): Attempt {
  return typeof active === 'string'
    ? rejected(active)
    : { kind: 'accepted', principal: active.principal, origin: active.claims.sid };
}

export async function startTokens(config: TokensConfig, context: MechanismContext): Promise<RunningMechanism> {
  const accounts = await Accounts.open(config, context);
  const partner = config.exchange === undefined ? undefined : await context.mechanism(config.exchange);
  const form = config.link && (await context.mechanism(config.link.form));
  checkSources(config, accounts, form);
  const store = await context.store();
  const ring = await (config.key === undefined ? storedRing(store, context.name) : givenRing(toArray(config.key)));
  const tokens = new AccessTokens(config, ring, context);
  const epochs = new Epochs(store, JSON.stringify([context.name]), Object.keys(config.clients ?? {}));
  const sources = { accounts, clients: new Clients(config, epochs, context), partner };
  const logins = new Logins(config, context, store, tokens, sources);
  context.onceStarted(async () => {
    await epochs.dropOthers();
    await accounts.endLoginsOfTheGone(store, context.name, [logins.rotation.settings.space]);
  });
  const { challenge } = bearerChallenges(context.name);
  const service: Service = {
    ...sources,
    config,
    context,
    store,
    ring,
    tokens,
    logins,
    form,
    challenge,
    credentialSources: tokenSources(config.from),
  };
  return {
    authenticate: (credential) => catchUnavailable(() => andThen(logins.active(credential), toAttempt)),
    serve: ({ purpose }, exchange) => HANDLERS[purpose as Purpose](service, exchange),
    recheck: (key, isFresh) =>
      andThen(logins.get(key as string), (login) => login && logins.identityOf(login, isFresh)),
  };
}
