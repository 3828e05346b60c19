/** Something wrong in text that a user wrote. The message is the cause; the caller adds the place. */
export class ParseError extends Error {
  readonly fix: string;

  constructor(cause: string, fix: string) {
    super(cause);
    this.name = 'ParseError';
    this.fix = fix;
  }
}
