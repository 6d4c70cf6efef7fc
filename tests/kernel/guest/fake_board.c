// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * For tests only: an SPI controller and a GPIO chip with converters behind them.
 * Every code is a function of its conversion's number, so a reader can check it.
 */
#include <linux/delay.h>
#include <linux/device.h>
#include <linux/gpio/driver.h>
#include <linux/hrtimer.h>
#include <linux/irq.h>
#include <linux/module.h>
#include <linux/pinctrl/pinconf-generic.h>
#include <linux/spi/spi.h>

#define PARAMETER(name, value) static int name = value; module_param(name, int, 0644)

PARAMETER(model, 1299);
PARAMETER(chips, 1);		/* each on its own chip select */
PARAMETER(chained, 1);		/* ADS1299s behind each chip select */
PARAMETER(spidev, 0);		/* give the chips to spidev, not to edge_adc */
PARAMETER(drdy, 26);
PARAMETER(drdy2, 13);
PARAMETER(select2, -1);		/* a line that must be low for the second chip to listen */
PARAMETER(budget, 0);		/* each chip stops at this many conversions */
PARAMETER(clock_ppm, 0);
PARAMETER(hide_every, 0);	/* raise no interrupt for each Nth conversion */
PARAMETER(hide_unread, 0);	/* nor for one that replaces an unread result */
PARAMETER(slow_every, 0);	/* hold up the read of each Nth conversion, before or after its latch */
PARAMETER(fail_every, 0);	/* fail the read of each Nth conversion */
PARAMETER(fail_times, 1);	/* so many times over, leaving it unread */
PARAMETER(grounded, -1);	/* an input held low; the others follow their pull-ups */
PARAMETER(violations, 0);	/* output: broken rules */
static char *label = "pinctrl-bcm2711";
module_param(label, charp, 0444);

struct chip {
	struct hrtimer timer;
	u8 registers[24];
	bool continuous, converting, unread;
	u32 produced, failures;
	int irq;
};

static struct chip board[2];
static DEFINE_RAW_SPINLOCK(lock);
static struct device *root;
static struct spi_controller *controller;
static bool second_selected = true;	/* until it is driven, as a Pi pulls the line down */
static bool pulled_up[128];

static u8 *put_code(u8 *out, u32 sample, u32 channel)
{
	u32 code = channel ? sample * 40503 + channel * 1299709 : sample;

	*out++ = code >> 16;
	*out++ = code >> 8;
	*out++ = code;
	return out;
}

static void reset(struct chip *chip)
{
	static const u8 ads1299[24] = { 0x3E, 0x96, 0xC0, 0x60, [5 ... 12] = 0x61, [0x14] = 0x0F };
	static const u8 ads1258[24] = { 0x0A, 0x83, 0, 0, 0xFF, 0xFF, 0, 0xFF, 0, 0x8B };

	memcpy(chip->registers, model == 1299 ? ads1299 : ads1258, sizeof(chip->registers));
	chip->continuous = true;
	chip->converting = model == 1258;	/* its START pin is tied high */
	chip->produced = 0;
}

static u64 period_ns(struct chip *chip)
{
	u8 config1 = chip->registers[1];
	u64 ns;

	if (model == 1299)
		ns = 62500ULL << (config1 & 7);
	else
		ns = ((128ULL << 2 * (3 - (config1 & 3))) + 546) * 125 / 2;	/* at 16 MHz */
	return ns * (1000000 - clock_ppm) / 1000000;
}

static enum hrtimer_restart convert(struct hrtimer *timer)
{
	struct chip *chip = container_of(timer, struct chip, timer);
	bool edge = false;
	u64 due;

	raw_spin_lock(&lock);
	/* As on a real pin, the edges of a late interrupt merge into one. */
	due = hrtimer_forward_now(timer, ns_to_ktime(period_ns(chip)));
	if (chip->converting && chip->produced < budget) {
		chip->produced = min_t(u64, chip->produced + due, budget);
		edge = !(hide_unread && chip->unread) &&
		       !(hide_every && chip->produced % hide_every == 0);
		chip->unread = true;
	}
	raw_spin_unlock(&lock);
	if (edge)
		generic_handle_irq(chip->irq);
	return HRTIMER_RESTART;
}

static void answer_ads1299(struct chip *chip, const u8 *tx, u8 *rx, u32 bytes, u32 hz)
{
	u32 first = tx[0] & 0x1F, link, channel;
	bool access = (tx[0] & 0xE0) == 0x20 || (tx[0] & 0xE0) == 0x40;
	u32 count = tx[1] + 1;

	/* As on a Jetson, the delay does not hold chip select: only a further byte does. */
	if (bytes < 2 || tx[bytes - 1]) {
		violations++;
	} else if (tx[0] == 0x06) {
		reset(chip);
	} else if (tx[0] == 0x08 || tx[0] == 0x0A) {
		chip->converting = tx[0] == 0x08;
	} else if (tx[0] == 0x11) {
		chip->continuous = false;
	} else if (tx[0] == 0x12 && !chip->continuous && bytes == 1 + 27 * chained) {
		for (rx++, link = 0; link < chained; link++) {
			*rx = 0xC0;
			rx += 3;
			for (channel = 0; channel < 8; channel++)
				rx = put_code(rx, chip->produced - 1, 8 * link + channel);
		}
	} else if (access && !chip->continuous && hz <= 4000000 &&
		   bytes == count + (tx[0] & 0x20 ? 2 : 3) && first + count <= 24) {
		if (tx[0] & 0x20)
			memcpy(rx + 2, chip->registers + first, count);
		else
			memcpy(chip->registers + first, tx + 2, count);
	} else if (tx[0] != 0x02) {
		violations++;
	}
}

static void answer_ads1258(struct chip *chip, const u8 *tx, u8 *rx, u32 bytes, u32 hz)
{
	unsigned long ids = chip->registers[3] | chip->registers[4] << 8 | chip->registers[5] << 16;
	u32 first = tx[0] & 0x0F, width = max(hweight_long(ids), 1UL), result = chip->produced - 1;

	if (hz > 8000000) {
		violations++;
	} else if (tx[0] == 0xC0) {
		reset(chip);
	} else if (tx[0] == 0x30 && bytes == 5) {
		rx[1] = chip->unread << 7 | find_nth_bit(&ids, 24, result % width);
		put_code(rx + 2, result / width, result % width);
	} else if ((tx[0] & 0xF0) == 0x50 && first + bytes <= 11) {
		memcpy(rx + 1, chip->registers + first, bytes - 1);
	} else if ((tx[0] & 0xF0) == 0x70 && first + bytes <= 10) {
		memcpy(chip->registers + first, tx + 1, bytes - 1);
	} else {
		violations++;
	}
}

static bool fails(struct chip *chip, const u8 *tx)
{
	bool due = fail_every && chip->unread && chip->produced % fail_every == 0 &&
		   (tx[0] == 0x12 || tx[0] == 0x30);

	chip->failures = due && chip->failures < fail_times ? chip->failures + 1 : 0;
	return chip->failures;
}

static int transfer_message(struct spi_controller *host, struct spi_message *message)
{
	struct spi_transfer *t = list_first_entry(&message->transfers, typeof(*t), transfer_list);
	int select = spi_get_chipselect(message->spi, 0);
	int mode = message->spi->mode & (SPI_CPOL | SPI_CPHA);
	u32 us = t->len * 8000000ULL / t->speed_hz + t->delay.value;
	struct chip *chip = &board[select];
	bool slow = slow_every && chip->unread && chip->produced % slow_every == 0;
	u32 stall_us = slow ? period_ns(chip) * 7 / 2000 : 0;
	u8 rx[64] = { };

	if (slow && chip->produced / slow_every % 2)
		usleep_range(stall_us, stall_us);
	else
		us += stall_us;

	raw_spin_lock_irq(&lock);
	message->status = 0;
	if (t->len > sizeof(rx) || mode != (model == 1299 ? SPI_MODE_1 : SPI_MODE_0) ||
	    (select2 >= 0 && second_selected != select) || t->delay.value < 2)
		violations++;
	else if (fails(chip, t->tx_buf))
		message->status = -EIO;
	else if (model == 1299)
		answer_ads1299(chip, t->tx_buf, rx, t->len, t->speed_hz);
	else
		answer_ads1258(chip, t->tx_buf, rx, t->len, t->speed_hz);
	if (!message->status)
		chip->unread = false;
	raw_spin_unlock_irq(&lock);

	usleep_range(us, us);	/* the time on the wire */
	memcpy(t->rx_buf, rx, min_t(u32, t->len, sizeof(rx)));
	message->actual_length = t->len;
	spi_finalize_current_message(host);
	return 0;
}

static void set_line(struct gpio_chip *gpio, unsigned int offset, int level)
{
	if (offset == select2)
		second_selected = !level;
}

static int make_output(struct gpio_chip *gpio, unsigned int offset, int level)
{
	set_line(gpio, offset, level);
	return 0;
}

static int make_input(struct gpio_chip *gpio, unsigned int offset)
{
	return 0;
}

static int configure_line(struct gpio_chip *gpio, unsigned int offset, unsigned long config)
{
	pulled_up[offset] |= pinconf_to_config_param(config) == PIN_CONFIG_BIAS_PULL_UP;
	return 0;
}

static int get_line(struct gpio_chip *gpio, unsigned int offset)
{
	return pulled_up[offset] && offset != grounded;
}

static int line_irq(struct gpio_chip *gpio, unsigned int offset)
{
	if (offset == drdy)
		return board[0].irq;
	return offset == drdy2 && chips == 2 ? board[1].irq : -ENXIO;
}

static struct gpio_chip gpio = {
	.owner = THIS_MODULE,
	.base = -1,
	.ngpio = ARRAY_SIZE(pulled_up),
	.direction_input = make_input,
	.set_config = configure_line,
	.direction_output = make_output,
	.get = get_line,
	.set = set_line,
	.to_irq = line_irq,
};

static void add_chip(int select)
{
	struct chip *chip = &board[select];
	struct spi_board_info info = { .max_speed_hz = 20000000, .chip_select = select };

	/* With no owner, so that this module can be removed while the interrupt is held. */
	chip->irq = __irq_alloc_descs(-1, 1, 1, 0, NULL, NULL);
	irq_set_chip_and_handler(chip->irq, &dummy_irq_chip, handle_simple_irq);
	irq_modify_status(chip->irq, IRQ_NOREQUEST, IRQ_NOPROBE);
	reset(chip);
	hrtimer_init(&chip->timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
	chip->timer.function = convert;
	hrtimer_start(&chip->timer, ms_to_ktime(1 + select), HRTIMER_MODE_REL_HARD);

	info.irq = chip->irq;
	/* spidev binds only to the names on its list. */
	snprintf(info.modalias, sizeof(info.modalias), spidev ? "dh2228fv" : "edge-ads%d", model);
	WARN_ON(!spi_new_device(controller, &info));
}

/* A failure here is a warning in the log, which fails the tests. */
static int __init fake_board_init(void)
{
	int select;

	root = root_device_register("fake_board");
	gpio.label = label;
	gpio.parent = root;
	WARN_ON(gpiochip_add_data(&gpio, NULL));

	controller = __spi_alloc_controller(root, 0, false);
	controller->bus_num = 0;
	controller->num_chipselect = 2;
	controller->mode_bits = SPI_CPOL | SPI_CPHA;
	controller->transfer_one_message = transfer_message;
	WARN_ON(spi_register_controller(controller));
	for (select = 0; select < chips; select++)
		add_chip(select);
	return 0;
}

static void __exit fake_board_exit(void)
{
	int select;

	spi_unregister_controller(controller);
	gpiochip_remove(&gpio);
	for (select = 0; select < chips; select++) {
		hrtimer_cancel(&board[select].timer);
		irq_free_desc(board[select].irq);
	}
	root_device_unregister(root);
}

module_init(fake_board_init);
module_exit(fake_board_exit);
MODULE_DESCRIPTION("A fake SPI controller with ADS1299 or ADS1258 converters, for tests");
MODULE_LICENSE("Dual MIT/GPL");
