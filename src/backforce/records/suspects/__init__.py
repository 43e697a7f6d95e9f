"""Why a record does not fit its model: faulty channels, shifted frequencies, another hold."""
