import { textField } from '../../http/body.js';
import { fetchText } from '../../outbound/fetch.js';
import { badBody, readFields } from '../../pipeline/body-fields.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';
import type { Claims } from '../../policy/claim-path.js';
import { fromStored } from '../../session/stored-records.js';
import { digestOf } from '../../util/secrets.js';
import { UnavailableError } from '../../util/unavailable-error.js';
import type { BrowserLoginState } from '../browser/login-state.js';
import { authenticationIn, secondsOfDateTime } from '../shared/login-claims.js';
import { LoginFailedError, requireIdentity, type SignOnProtocol } from '../sign-on/protocol.js';
import { timeoutMsOf } from '../sign-on/schema.js';
import { children, parseXml, textOf, type XmlElement } from '../sign-on/xml.js';
import type { CasConfig } from './schema.js';

/** Maps the digest of a ticket to the key of its session, for single logout. */
const TICKET_SPACE = 'tickets';

const ERROR_HINTS: Readonly<Record<string, string>> = {
  INVALID_SERVICE: 'the ticket is for another service; if it always fails, check baseUrl',
  INVALID_TICKET: 'the ticket is unknown, used, or for another service',
};

function claimsOf(success: XmlElement): Record<string, unknown> {
  const [attributes = {}] = children(success, 'attributes');
  const claims = Object.keys(attributes).flatMap((name) => {
    const values = children(attributes, name).flatMap((value) => textOf(value) ?? []);
    return values.length === 0 ? [] : [[name, values.length === 1 ? values[0] : values]];
  });
  return { ...Object.fromEntries(claims), user: textOf(children(success, 'user')[0]) };
}

/**
 * When the user logged in, in seconds since 1970. A server validates a ticket with `renew` only if the user gave their
 * credentials for that ticket (CAS protocol §2.5.1). Version 3 adds the three attributes (Appendix A).
 */
function loginTimeOf(claims: Claims, isRenewed: boolean): number | undefined {
  if ((claims.longTermAuthenticationRequestTokenUsed ?? 'false') !== 'false') return undefined;
  const isNew = isRenewed && (claims.isFromNewLogin ?? 'true') === 'true';
  return isNew ? Date.now() / 1000 : secondsOfDateTime(claims.authenticationDate);
}

/** The CAS protocol, versions 2 and 3. */
export function casProtocol(config: CasConfig, { store, sessions, context }: BrowserLoginState): SignOnProtocol {
  const serverUrl = (path: string, parameters: Record<string, string>): URL =>
    new URL(`${config.url.replace(/\/$/, '')}${path}?${new URLSearchParams(parameters)}`);
  const ticketKey = (ticket: string): string => digestOf(`${context.name} ${ticket}`);
  return {
    loginUrl: ({ state, isProbe, wantsOtherAccount, stepUp }, callbackUrl) =>
      serverUrl('/login', {
        service: `${callbackUrl}?state=${state}`,
        ...((config.renew || wantsOtherAccount || stepUp) && { renew: 'true' }),
        ...(isProbe && config.gateway && { gateway: 'true' }),
      }).href,

    async verifyCallback({ state, isProbe, stepUp }, callbackUrl, request) {
      const isRenewed = config.renew === true || stepUp !== undefined;
      const ticket = request.query.get('ticket');
      if (ticket === null && isProbe) return undefined;
      // CAS protocol §3.7: only service tickets are accepted. A proxy ticket would be another service acting for the
      // user.
      if (!ticket || !/^ST-[!-~]{1,2000}$/.test(ticket))
        throw new LoginFailedError('the browser came back without a service ticket');
      const url = serverUrl(config.version === 2 ? '/serviceValidate' : '/p3/serviceValidate', {
        service: `${callbackUrl}?state=${state}`,
        ticket,
        ...(isRenewed && { renew: 'true' }),
      });
      const [response] = children(
        parseXml(await fetchText(url, context.signal, { timeout: timeoutMsOf(config) })),
        'serviceResponse',
      );
      const [[failure], [success, secondSuccess]] = [
        children(response, 'authenticationFailure'),
        children(response, 'authenticationSuccess'),
      ];
      const code = textOf(failure, '@code')?.slice(0, 60) ?? '';
      if (failure && code !== 'INTERNAL_ERROR')
        throw new LoginFailedError(
          `the CAS server says ${code}${Object.hasOwn(ERROR_HINTS, code) ? `: ${ERROR_HINTS[code]}` : ''}`,
        );
      if (failure || !success || secondSuccess || children(success, 'user').length !== 1)
        throw new UnavailableError(`${url.origin}${url.pathname} gave no usable answer; check url and version`);
      const saveSessionData = async (sessionId: string): Promise<void> => {
        await store.swap(TICKET_SPACE, ticketKey(ticket), undefined, {
          value: JSON.stringify(digestOf(sessionId)),
          expiresAt: Date.now() + sessions.lifetime,
        });
      };
      const claims = claimsOf(success);
      return {
        identity: requireIdentity(claims, { name: 'user', ...config.claims }),
        authentication: authenticationIn({ auth_time: loginTimeOf(claims, isRenewed) }),
        saveSessionData,
      };
    },

    /**
     * Single logout (CAS protocol §2.3.3). The request is unsigned: knowing the ticket is the proof, and it can only
     * end that ticket's session.
     */
    async handlePost(exchange) {
      const fields = await readFields(exchange);
      if ('code' in fields) return fields;
      const ticket = textOf(
        children(parseXml(textField(fields, 'logoutRequest') ?? ''), 'LogoutRequest', 'SessionIndex')[0],
      );
      if (ticket === undefined) return badBody('is not a logoutRequest with a SessionIndex');
      const key = fromStored<string>(await store.get(TICKET_SPACE, ticketKey(ticket)));
      const stored = key === undefined ? undefined : await sessions.findByKey(key);
      if (stored) {
        await sessions.end(stored);
        context.emit('logout', {
          principal: context.principal(stored.session.account.user),
          ip: exchange.request.ip ?? null,
        });
      }
      return { status: 200, description: 'a single logout', headers: [NO_STORE] };
    },

    logoutUrl: config.logout
      ? (_sessionId, postLogoutUrl) =>
          serverUrl('/logout', { [config.version === 2 ? 'url' : 'service']: postLogoutUrl }).href
      : undefined,
  };
}
