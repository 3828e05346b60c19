import type { EndpointResponse, Refusal } from '../../contracts/decision.js';
import type { Account } from '../../contracts/directory.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import { ownerOf } from '../../session/account.js';
import type { Session } from '../../session/sessions.js';
import { newSecret } from '../../util/secrets.js';
import { endLogins } from './logout.js';
import { handOut, landingOf, takesCookie, welcome } from './responses.js';
import { type Site, sessionIdOf } from './site.js';

interface Entrance {
  /** No password was given just now. */
  readonly remembered: boolean;
  /** Whether remember-me is asked for. Undefined where there is none. */
  readonly isTicked?: boolean | undefined;
  /** Stores what goes with the session, before its id is handed out. */
  readonly keep?: ((id: string) => Promise<void>) | undefined;
  readonly next: string | undefined;
  readonly parent?: Session['parent'];
}

/** The end of every browser login. */
export async function startSession(
  site: Site,
  account: Account,
  entrance: Entrance,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const { context, cookies, sessions, memory } = site;
  const { remembered, isTicked, next, keep, parent } = entrance;
  const via = context.name;
  const principal = context.principal({ ...account.user, remembered });

  // A remembered user who confirms their password stays remembered, though they do not tick the box again.
  const before = await sessions.find(sessionIdOf(site, request));
  const staysRemembered =
    before?.session.remembered && before.session.series && before.session.account.user.name === principal.name;
  const remembers = isTicked !== undefined && takesCookie(site, request) && (isTicked || staysRemembered);
  const series = remembers ? memory.prepare(ownerOf(via, principal.name), { via, account }) : undefined;

  // Always a new id: whoever knew the one before gains nothing.
  const [id, now] = [newSecret(), Date.now()];
  const session = { via, account, remembered, parent, series: series?.key, createdAt: now, seenAt: now };
  await keep?.(id);
  if (!(await sessions.start(id, session, before?.key)))
    return { code: 'too_many_sessions', reason: `${principal.name} has as many sessions as session.maxPerUser allows` };
  await endLogins(site, request);
  await series?.save();

  handOut(site, id, exchange);
  exchange.editResponse([
    ...(series
      ? [cookies.set('remember', series.token, request, memory.settings.lifetime)]
      : cookies.clear(request, 'remember')),
    ...cookies.clear(request, 'next'),
  ]);
  context.emit('login', { principal, ip: request.ip ?? null });
  return welcome(principal, id, next ?? landingOf(site, principal), exchange);
}
