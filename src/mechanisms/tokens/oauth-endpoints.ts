import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import { headerEdit } from '../../http/response-headers.js';
import { type Fields, readFields, textField } from '../../pipeline/body-fields.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';
import { problemOf } from '../../pipeline/responses/refusal-response.js';
import { unavailableRefusal } from '../../pipeline/responses/refusals.js';
import { messageOf } from '../../util/redact.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import { passwordRefusal } from '../shared/accounts.js';
import { quoted } from '../shared/challenges.js';
import { jsonResponse } from '../shared/json-response.js';
import type { Client } from './clients.js';
import { type TokenLogin, throughClient } from './logins.js';
import { OF_A_CLIENT, refreshed, WIDER_SCOPE } from './refresh.js';
import type { Handler, Service } from './service.js';

const PARAMETERS = [
  'grant_type',
  'scope',
  'username',
  'password',
  'refresh_token',
  'token',
  'client_id',
  'client_secret',
];

/** RFC 6749 §5.2. The description is the gate's own words, in ASCII. */
function asOAuth(refusal: Refusal, error: string, status?: number): Refusal {
  const problem = problemOf(refusal);
  return {
    ...refusal,
    response: { status: status ?? problem.status, body: { error, error_description: problem.detail } },
  };
}

function invalid(error: string, detail: string): Refusal {
  return asOAuth(
    { code: error === 'unauthorized_client' ? 'forbidden' : 'bad_body', reason: `${error}: ${detail}`, detail },
    error,
    400,
  );
}

function invalidGrant(reason: string): Refusal {
  return asOAuth({ code: 'invalid_credentials', reason }, 'invalid_grant', 400);
}

/** A refusal that may go away by itself must not make a client throw its credentials away. */
function orPassing(refusal: Refusal, lasting: (refusal: Refusal) => Refusal): Refusal {
  const passes = refusal.code === 'unavailable' || refusal.code === 'too_many_attempts';
  return passes ? asOAuth(refusal, 'temporarily_unavailable') : lasting(refusal);
}

function invalidClient({ context }: Service, attempt: Parameters<typeof passwordRefusal>[0]): Refusal {
  return orPassing(passwordRefusal(attempt, `Basic realm=${quoted(context.name)}`), (refusal) =>
    asOAuth(refusal, 'invalid_client'),
  );
}

interface Call {
  /** §3.1: a parameter without a value counts as left out. */
  parameter(name: string): string | undefined;
  /** Undefined when the request names none. */
  readonly client: Client | undefined;
  readonly ip: string | undefined;
}

function oauth(handle: (service: Service, call: Call) => Promise<Refusal | EndpointResponse>): Handler {
  const run = async (service: Service, exchange: MechanismExchange): Promise<Refusal | EndpointResponse> => {
    const fields: Fields | Refusal = await readFields(exchange);
    if ('code' in fields) return asOAuth(fields, 'invalid_request', 400);
    const odd = PARAMETERS.find((name) => fields.has(name) && textField(fields, name) === undefined);
    if (odd) return invalid('invalid_request', `The parameter ${odd} is repeated, or is no text.`);
    const attempt = await service.clients.authenticate(exchange.request, fields);
    if (attempt === 'twice') return invalid('invalid_request', 'The client authenticates in two ways.');
    if (attempt.kind !== 'accepted' && attempt.kind !== 'absent') return invalidClient(service, attempt);
    const client = attempt.kind === 'accepted' ? attempt.principal : undefined;
    return handle(service, {
      parameter: (name) => textField(fields, name) || undefined,
      client,
      ip: exchange.request.ip,
    });
  };
  return async (service, exchange) => {
    exchange.editResponse([headerEdit('set', 'pragma', 'no-cache')]);
    try {
      return await run(service, exchange);
    } catch (error) {
      if (!(error instanceof UnavailableError)) throw error;
      return asOAuth(unavailableRefusal(messageOf(error)), 'temporarily_unavailable');
    }
  };
}

const missing = (name: string): Refusal => invalid('invalid_request', `The parameter ${name} is missing.`);
const INVALID_SCOPE = invalid('invalid_scope', 'A scope is unknown, or more than was granted.');

export const token = oauth(async (service, call) => {
  const { parameter, client } = call;
  const type = parameter('grant_type');
  const asked = parameter('scope')?.split(' ').filter(Boolean);
  if (type === undefined) return missing('grant_type');
  if (type === 'refresh_token') {
    const presented = parameter('refresh_token');
    if (presented === undefined) return missing('refresh_token');
    const response = await refreshed(service, presented, client?.id, asked);
    if (typeof response !== 'string') return jsonResponse('a refresh', response);
    if (response === OF_A_CLIENT && client === undefined) return invalidClient(service, { kind: 'absent' });
    return response === WIDER_SCOPE ? INVALID_SCOPE : invalidGrant(response);
  }
  if (type !== 'client_credentials' && type !== 'password')
    return invalid('unsupported_grant_type', 'This grant type is not supported.');
  if (client === undefined) return invalidClient(service, { kind: 'absent' });
  if (!client.grants.includes(type))
    return invalid('unauthorized_client', `This client may not use the grant type ${type}.`);
  if (asked?.some((scope) => !client.scopes.includes(scope))) return INVALID_SCOPE;
  const version = await service.clients.versionOf(client, true);
  const granted = { id: client.id, version, scopes: [...new Set(asked ?? client.scopes)] };
  if (type === 'password') return passwordGrant(service, call, granted);
  const overuse = await service.logins.overuse(`tokens of ${client.id}`, 10_000);
  if (overuse) return asOAuth(overuse, 'temporarily_unavailable');
  return jsonResponse(
    `a token for ${client.id}`,
    await service.logins.start({ client: granted }, { ...client.user, scopes: granted.scopes }),
  );
});

async function passwordGrant(
  { accounts, clients, logins, context }: Service,
  { parameter, ip }: Call,
  client: NonNullable<TokenLogin['client']>,
): Promise<Refusal | EndpointResponse> {
  const [username, password] = [parameter('username'), parameter('password')];
  if (username === undefined || password === undefined) return missing(username ? 'password' : 'username');
  const checked = await accounts.check({ username, password }, ip);
  if (checked.kind !== 'accepted') return orPassing(passwordRefusal(checked, ''), ({ reason }) => invalidGrant(reason));
  const account = checked.principal;
  // RFC 9700 §4.15: a token whose `sub` is its `client_id` would pass for the client's own.
  if (clients.has(account.user.name)) return invalidGrant(`the user ${account.user.name} has the name of a client`);
  const identity = throughClient(account.user, client.scopes);
  const response = await logins.start({ account, client }, identity);
  context.emit('login', { principal: context.principal(identity), ip: ip ?? null });
  // §5.1 wants `scope` whenever it is less than was asked for.
  return jsonResponse(`${identity.name} is logged in`, { ...(parameter('scope') && { scope: '' }), ...response });
}

/** RFC 7662. A refresh token is shown to its own client alone, so that no service takes it for an access token. */
export const introspect = oauth(async (service, { parameter, client }) => {
  const { logins, context } = service;
  const presented = parameter('token');
  if (client?.hash === undefined) return invalidClient(service, { kind: 'absent' });
  if (presented === undefined) return missing('token');
  const answer = (members?: object): EndpointResponse =>
    jsonResponse('an introspection', { active: members !== undefined, ...members });

  const recalled = await logins.rotation.lookUp(presented);
  if (recalled) {
    const {
      state,
      endsAt,
      series: { data: login },
    } = recalled;
    const isOwn = login.via === context.name && login.client?.id === client.id;
    const identity =
      isOwn && state === 'current' && endsAt > Date.now() ? await logins.identityOf(login, false) : undefined;
    return answer(
      identity && {
        token_type: 'refresh_token',
        sub: login.name,
        client_id: client.id,
        exp: Math.floor(endsAt / 1000),
      },
    );
  }
  const active = await logins.active(presented);
  if (typeof active === 'string') return answer();
  if (!client.introspects && active.login.client?.id !== client.id) {
    context.logger.warn(
      { client: client.id, reason: "to see others' tokens, the client needs introspect: true" },
      'introspection',
    );
    return answer();
  }
  const { claims, principal } = active;
  return answer({ ...claims, token_type: 'Bearer', ...(principal.kind === 'user' && { username: principal.name }) });
});

/** RFC 7009. Either token ends the whole login. One that no client asked for may be revoked by whoever holds it. */
export const revoke = oauth(async (service, { parameter, client, ip }) => {
  const { logins, tokens, context } = service;
  const presented = parameter('token');
  if (presented === undefined) return missing('token');
  const verified = await tokens.verifyToEnd(presented);
  const key = typeof verified === 'string' ? (await logins.rotation.lookUp(presented))?.key : verified.claims.sid;
  const login = key === undefined ? undefined : await logins.get(key);
  if (login?.client && login.client.id !== client?.id)
    return client
      ? invalidGrant(`${client.id} cannot revoke a token of ${login.client.id}`)
      : invalidClient(service, { kind: 'absent' });
  if (login && (await logins.end(key as string)) && (login.account || login.exchanged))
    context.emit('logout', {
      principal: context.principal(login.account?.user ?? { name: login.name }),
      ip: ip ?? null,
    });
  return { status: 200, what: 'a revocation', headers: [NO_STORE] };
});
