/** @contract shop.Mailer */
export interface Mailer {
  /**
   * Puts a mail in the outbox.
   * @idempotent
   */
  send(
    /** @format email */ to: string,
    /** @maxLength 200 */ subject: string,
    /** @sensitive */ text?: string,
  ): Promise<{ mailId: string }>;
}
