/* Windows' console, whose other ways to end a program leave it no time to stop a prototype. */
#ifndef LOOP_CONSOLE_H
#define LOOP_CONSOLE_H

/* While this is on, Ctrl-Break and closing the console are Ctrl-C. After a closing, the process has
 * the five seconds that Windows allows. Returns whether it was on. Elsewhere it does nothing.
 */
int loop_console_interrupts(int on);

#endif
