import type { Refusal } from '../../../contracts/decision.js';
import type { MechanismExchange } from '../../../contracts/mechanism.js';
import { type Fields, textField } from '../../../http/body.js';
import { readFields } from '../../../pipeline/body-fields.js';
import { withQuery } from '../../../pipeline/public-urls.js';
import { usableReturnUrl } from '../../browser/responses.js';
import { authorizeChange, type OwnSession } from '../own-session.js';
import type { FormWithFactors } from '../running-form.js';

interface SetUpRequest {
  /** Empty unless the request is a POST. */
  readonly fields: Fields;
  /** The URL to return to once the factor is added. */
  readonly next: string | undefined;
  readonly own: OwnSession;
}

/** Reads a request to add a factor, and refuses it unless the caller may change their factors now. */
export async function readSetUpRequest(
  form: FormWithFactors,
  exchange: MechanismExchange,
): Promise<SetUpRequest | Refusal> {
  const { request } = exchange;
  const fields: Fields | Refusal = request.method === 'POST' ? await readFields(exchange) : new Map();
  if ('code' in fields) return fields;
  const next = usableReturnUrl(form, textField(fields, 'next') ?? request.query.get('next'), request);
  const own = await authorizeChange(form, withQuery(request.publicUrl(request.path), { next }), exchange);
  return 'code' in own ? own : { fields, next, own };
}
