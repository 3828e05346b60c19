/** An error in text that a user wrote. The message is the cause, `fix` is advice, and the catcher adds the position. */
export class ParseError extends Error {
  readonly fix: string;

  constructor(cause: string, fix: string) {
    super(cause);
    this.name = 'ParseError';
    this.fix = fix;
  }
}
